"""Made-up applications in the layouts of the public HMDA files."""

import numpy as np
import pandas as pd

RACES = {
    5: "White",
    3: "Black or African American",
    2: "Asian",
    6: "Information not provided by applicant in mail, Internet, or telephone "
    "application",
}
ETHNICITIES = {1: "Hispanic or Latino", 2: "Not Hispanic or Latino", 3: RACES[6]}
SEXES = {1: "Male", 2: "Female", 3: RACES[6]}
ACTIONS = {
    1: "Loan originated",
    3: "Application denied by financial institution",
    4: "Application withdrawn by applicant",
    6: "Loan purchased by the institution",
}
PURPOSES = {1: "Home purchase", 2: "Home improvement", 3: "Refinancing"}
_LABELLED = {
    "action_taken": ("action_taken_name", ACTIONS),
    "applicant_race_1": ("applicant_race_name_1", RACES),
    "applicant_ethnicity": ("applicant_ethnicity_name", ETHNICITIES),
    "applicant_sex": ("applicant_sex_name", SEXES),
    "loan_purpose": ("loan_purpose_name", PURPOSES),
}


def in_codes(n_rows=2000):
    """As published up to 2017."""
    rng = np.random.default_rng(0)
    race = rng.choice(list(RACES), n_rows, p=[0.5, 0.3, 0.1, 0.1])
    income = rng.normal(70 - 15 * (race == 3), 20).clip(5).round()
    is_made = income + rng.normal(0, 20, n_rows) > 50
    action = np.where(is_made, 1, 3)
    action[::10], action[1::20] = 4, 6
    return pd.DataFrame(
        {
            "as_of_year": 2017,
            "loan_purpose": rng.choice(list(PURPOSES), n_rows),
            "loan_amount_000s": rng.integers(20, 400, n_rows),
            "action_taken": action,
            "census_tract_number": rng.integers(10000, 99999, n_rows) / 100,
            "applicant_ethnicity": rng.choice([1, 2, 3], n_rows, p=[0.2, 0.7, 0.1]),
            "applicant_race_1": race,
            "co_applicant_race_1": rng.choice([5, 8], n_rows),
            "applicant_sex": rng.choice([1, 2, 3], n_rows, p=[0.5, 0.4, 0.1]),
            "applicant_income_000s": income,
            "purchaser_type": (action == 1) * rng.integers(0, 4, n_rows),
            "denial_reason_1": np.where(
                action == 3, rng.integers(1, 9, n_rows), np.nan
            ),
            "minority_population": rng.uniform(0, 100, n_rows).round(2),
        }
    )


def in_both(n_rows=2000):
    frame = in_codes(n_rows)
    return frame.assign(
        **{name: frame[code].map(words) for code, (name, words) in _LABELLED.items()}
    )


def in_labels(n_rows=2000):
    return in_both(n_rows).drop(columns=list(_LABELLED))


def from_2018(n_rows=2000):
    """As the data browser gives them, with hyphens in some names."""
    old, rng = in_codes(n_rows), np.random.default_rng(1)
    is_exempt, is_made = rng.random(n_rows) < 0.03, old["action_taken"] == 1

    def reported(values, exempt="Exempt"):
        return np.where(is_exempt, exempt, np.asarray(values).astype(str))

    def derived(column, labels, unknown):
        return old[column].map(labels).replace(RACES[6], unknown)

    ratios = ["<20%", "20%-<30%", "30%-<36%", "36", "41", "49", "50%-60%", ">60%", "NA"]
    ages = rng.choice(["<25", "25-34", "45-54", "65-74", ">74", "8888"], n_rows)
    return pd.DataFrame(
        {
            "activity_year": 2022,
            "lei": rng.choice(["549300AAAA0000000001", "549300BBBB0000000002"], n_rows),
            "derived_msa-md": rng.choice([30780, 22220, 99999], n_rows),
            "county_code": rng.choice(["05119", "05007", "NA"], n_rows),
            "census_tract": 5119000000 + rng.integers(100, 9999, n_rows),
            "derived_ethnicity": derived(
                "applicant_ethnicity", ETHNICITIES, "Ethnicity Not Available"
            ),
            "derived_race": derived("applicant_race_1", RACES, "Race Not Available"),
            "derived_sex": derived("applicant_sex", SEXES, "Sex Not Available"),
            "action_taken": old["action_taken"],
            "purchaser_type": old["purchaser_type"],
            "loan_purpose": old["loan_purpose"].replace(3, 31),
            "open-end_line_of_credit": reported(rng.choice([1, 2], n_rows), "1111"),
            "loan_amount": old["loan_amount_000s"] // 10 * 10000 + 5000,
            "loan_to_value_ratio": reported(rng.uniform(20, 99, n_rows).round(3)),
            "interest_rate": reported(np.where(is_made, "4.375", "NA")),
            "hoepa_status": np.where(is_made, 2, 3),
            "loan_term": reported(rng.choice([180, 240, 360], n_rows)),
            "total_units": rng.choice(["1", "1", "1", "2", "5-24", ">149"], n_rows),
            "income": old["applicant_income_000s"],
            "debt_to_income_ratio": reported(rng.choice(ratios, n_rows)),
            "applicant_ethnicity-1": old["applicant_ethnicity"].replace(1, 11),
            "applicant_race-1": old["applicant_race_1"].replace(2, 22),
            "co-applicant_race-1": old["co_applicant_race_1"],
            "applicant_sex": old["applicant_sex"],
            "applicant_age": ages,
            "applicant_age_above_62": pd.Series(ages).map(
                lambda age: {"8888": "NA", "65-74": "Yes", ">74": "Yes"}.get(age, "No")
            ),
            "aus-1": reported(rng.choice([1, 2, 6], n_rows), "1111"),
            "denial_reason-1": old["denial_reason_1"].fillna(10),
            "tract_minority_population_percent": old["minority_population"],
            "tract_median_age_of_housing_units": rng.integers(10, 70, n_rows),
        }
    )


def without_derived(n_rows=2000):
    """As a lender's own modified register has them: only codes, and no hyphens."""
    frame = from_2018(n_rows).rename(columns=lambda name: name.replace("-", "_"))
    return frame.loc[:, ~frame.columns.str.startswith("derived")]
