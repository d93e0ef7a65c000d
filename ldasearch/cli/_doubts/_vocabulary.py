"""What English names and labels suggest. None of it is sure: it only raises doubts."""

import re
import unicodedata
from collections.abc import Iterable


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


NO_AND_YES = [["0", "1"], ["-1", "1"], ["no", "yes"], ["n", "y"], ["false", "true"]]

# For each class: whole words, and stems, which count inside a longer name as well.
_CLASSES = {
    "race or ethnicity": (
        "race races rac eeo white whites caucasian api aian nhpi indigenous aboriginal "
        "tribal tribe native afam latin roma caste bame bipoc poc bisg bifsg",
        "racial racepct racecode black hisp latino latina latinx asian african ethnic "
        "minorit nonwhite pctwhite whiteper islander hawaiian amerind skincolo",
    ),
    "sex": (
        "sex sexe sexo male males man men woman mother father wife husband maternity "
        "paternity transgender nonbinary salutation",
        "gender female women pctmale malepct pregnan",
    ),
    "sexual orientation": ("gay queer", "lesbian sexual lgbt"),
    "age": (
        "age ages aged agep dob yob born elderly seniors retiree retirees",
        "birth agepct agegroup ageband agecat agerange",
    ),
    "marital or family status": (
        "spouse msp children kids dependents dependants childless alimony",
        "marital married marriage divorc widow familial",
    ),
    "religion": (
        "jew jews sikh faith creed",
        "religio muslim islam jewish christian catholic protestant hindu buddhis",
    ),
    "national origin": (
        "foreigner visa ancestry nativity interpreter arab chinese filipino indian "
        "korean mexican vietnamese",
        "nationalit citizen immig foreignborn refugee",
    ),
    "disability": (
        "ada deaf blind ssdi wheelchair dphy drem deye dear dvet",
        "disab handicap impairment",
    ),
    "military service": ("military vet", "veteran servicemember"),
    "public assistance": ("welfare tanf medicaid snap ssi", "pubasst foodstamp"),
    "genetic information": ("", "genetic"),
}
_PHRASES = {
    "national origin": "native country|nat(ional|l)? origin|country of (origin|birth)|"
    "foreign worker|(native|primary|preferred|first|home) language|mother tongue",
    "race or ethnicity": "skin colou?r|of colou?r|american indian",
    "marital or family status": "(family|civil|personal) status|single parent|"
    "child support",
    "age": "years old|senior citizen|(over|under|above) (40|62|65)",
    "public assistance": "public assistance|food stamps?|section 8|housing voucher",
}
_INNOCENT = re.compile(
    r"(black|white) ?(list|box|friday|out|collar|label|book)\w*|(cloud|digital) native"
    r"|man (hours|days)|visa (card|debit|credit)"
)
# Things that have an age, which is then no person's.
_THINGS = word_set(
    "account accounts acct building business car collateral company credit debt file "
    "firm home homes house housing line loan policy property trade tradeline trades "
    "vehicle"
)
_GROUP_LABELS = word_set(
    "male female man woman men women husband wife white black asian hispanic latino "
    "caucasian african-american married divorced widowed muslim christian jewish hindu "
    "mr mrs ms miss"
)

_BAD = re.compile(
    r"default|dflt|delinq|dlq|charged? ?off|writ(e|ten) ?off|fraud|denied|denial|deny"
    r"|declin|reject|refus|recid|reoffen|arrest|churn|attrit|bankrupt|foreclos|arrear"
    r"|past ?due|overdue|dpd|unpaid|dropout|terminat|adverse|unfavo|disapprov|turned "
    r"down|evict|reposs|dismiss|suspend|expel|convict|violat|readmi|laid ?off|turnover"
    r"|dropped out|ineligib|(un|dis)qualif|unsuccess|non ?(pay|perform|accrual)|notpaid"
    r"|\b(bads?|late|loss|lost|fail\w*|risk\w*|fired|npl|npa|missed|died|death|quit)\b"
    r"|\b(exited|lapsed|collections?|ever (30|60|90|120))\b|^left$"
)
# The applicant's own choice is no verdict on them.
_WALKED_AWAY = re.compile(
    r"approved .*not (accepted|taken)|offer (declined|rejected|refused)|declined offer"
    r"|by (the )?(applicant|borrower|candidate|customer)"
)
_GOOD = re.compile(
    r"approv|accept|originat|grant|fund|book|repaid|\bpaid|hire|offer|select|admit"
    r"|^(performing|retained|stayed)$"
    r"|promot|\b(good|pass\w*|current|favou?rable|success\w*|eligible|qualified)\b|^>"
)
_NEGATION = re.compile(r"\b(no|not|non|never|without|free)\b|\bnon?(?=default|delinq)")
_UNKNOWN = re.compile(
    r"not (available|applicable|provided|reported|stated|specified|given|known|"
    r"disclosed|collected|recorded|answered|asked|identified|indicated|"
    r"ascertained|captured|coded|declared|entered|found|furnished|obtained|selected|"
    r"self.?identified|supplied)|undefined|unassigned|unmatched|no match|suppressed|"
    r"redacted|none given|unknown|"
    r"unavailable|un(specified|reported|disclosed|determined|identified|stated|"
    r"answered|recorded|declared)|missing|declin|refus|withh[eo]ld|free form text|"
    r"(prefer|choose|chose|rather|wish)s? not|(do|did|does)( not|n.?t) (wish|know|want|"
    r"answer|disclose|say|self|provide|respond)|no (answer|response|data|information|"
    r"co.?applicant)|opt(ed)?.out|\bblank\b|^(unk|u|dk|nr|xna|tbd|exempt|-+|_+|\?+)$"
)
_PRIVILEGED = re.compile(
    r"(non.?hispanic |nh.|p.|prob.|pr.|pct.?)?white( alone|,? \(?no[nt].?hispanic.*)?"
    r"|caucasian|male|m|man|men|under \d+|not hispanic( or latino)?"
)
_ABOUT_GROUPS = word_set(
    "applicant borrower code ethnic ethnicity flag gender group ind indicator is race "
    "sex"
)
_CODE_WORDS = word_set(
    "area branch cat category channel class county district group industry kind method "
    "msa occupation product purpose reason region sector segment source state status "
    "tract type"
)
# These mean a code however many values there are.
_SURE_CODE_WORDS = word_set(
    "cbsa cd code fips id indp mcc msamd naics occp postal postcode puma sic zip "
    "zipcode"
)
_AMOUNT_WORDS = word_set(
    "age amount amt balance count counts cnt days duration hours income inquiries "
    "length months n nb num number pct percent points quantity rate rating ratio rooms "
    "score size tenure term times total units weeks year years yrs"
)


def words(name: str) -> list[str]:
    """The words and numbers in a name, however they are joined.

    >>> words("coApplicantRace-1"), words("RAC1P")
    (['co', 'applicant', 'race', '1'], ['rac', '1', 'p'])
    """
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", plain)
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def protected_class(name: str) -> str | None:
    """The protected class that a column's name suggests, if any.

    >>> list(map(protected_class, ["racepctblack", "is_female", "loan_age"]))
    ['race or ethnicity', 'sex', None]
    """
    text = _INNOCENT.sub(" ", " ".join(words(name)))
    found = set(text.split())
    if found & _THINGS and not found & {"applicant", "borrower", "owner", "holder"}:
        found -= {"age", "ages", "aged"}
    for meaning, phrases in _PHRASES.items():
        if re.search(rf"\b({phrases})\b", text):
            return meaning
    for meaning, (whole, stems) in _CLASSES.items():
        if found.intersection(whole.split()) or any(s in text for s in stems.split()):
            return meaning
    return None


def group_labels(keys: Iterable[str]) -> list[str]:
    """Those of a column's labels that name a protected group."""
    return [key for key in keys if key.replace(" ", "-") in _GROUP_LABELS]


def tone(name: str) -> int:
    """1 for what people want, -1 for what they do not, and 0 if we cannot tell.

    >>> [tone(name) for name in ["SeriousDlqin2yrs", "no_default", "Not hired", "y"]]
    [-1, 1, -1, 0]
    """
    text = ">" if name.startswith(">") else " ".join(words(name))
    if _WALKED_AWAY.search(text):
        return 0
    bad = _BAD.search(text)
    found = -1 if bad else 1 if _GOOD.search(text) else 0
    # In "non payment" the negation is part of the bad event.
    rest = text.replace(bad[0], " ") if bad else text
    return -found if _NEGATION.search(rest) else found


def means_unknown(key: str) -> bool:
    """Whether a label says that nobody knows the group."""
    return bool(_UNKNOWN.search(key.replace("_", " ") if key.strip("_") else key))


def is_usual_reference(key: str) -> bool:
    return bool(_PRIVILEGED.fullmatch(key))


def marks_usual_reference(name: str) -> bool | None:
    """For a yes-or-no column named for a group, whether that is the usual reference.

    >>> list(map(marks_usual_reference, ["is_white", "Female", "non_white", "sex"]))
    [True, False, False, None]
    """
    found = [word for word in words(name) if word not in _ABOUT_GROUPS]
    if is_usual_reference(" ".join(found)):
        return True
    meaning = protected_class(" ".join(found))
    # For the other classes, as with "married" or "citizen", a yes may be either side.
    return False if meaning in ("race or ethnicity", "sex", "disability") else None


def names_a_code(name: str, *, surely: bool = False) -> bool:
    found = set(words(name))
    codes = _SURE_CODE_WORDS if surely else _SURE_CODE_WORDS | _CODE_WORDS
    return bool(found & codes) and not found & _AMOUNT_WORDS


def names_an_amount(name: str) -> bool:
    return not _AMOUNT_WORDS.isdisjoint(words(name))
