import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from ldasearch import Attribute

EXAMPLES = [
    Attribute("sex"),
    Attribute("age", columns=2, reference=np.int64(0), focus=False),
    Attribute(
        "both", columns=["race", "sex"], reference=("w", "M"), focus=[["b", "F"]]
    ),
    Attribute("race", probabilities=pd.Index(["w", "b"]), reference="w", focus=["b"]),
    Attribute("race", probabilities={"White": "p_w", "Black": "p_b"}),
]


@pytest.mark.parametrize("attribute", EXAMPLES, ids=repr)
def test_an_attribute_survives_every_way_of_copying_it(attribute):
    copies = [
        pickle.loads(pickle.dumps(attribute)),
        clone(attribute, safe=False),
        eval(repr(attribute)),
        Attribute.from_dict(json.loads(json.dumps(attribute.to_dict()))),
        dataclasses.replace(attribute),
    ]
    assert set(copies) == {attribute}
    assert {repr(copy) for copy in copies} == {repr(attribute)}
    assert EXAMPLES.count(attribute) == 1


def test_an_attribute_is_frozen_and_keeps_no_list_of_the_callers():
    columns = {"w": "p_w", "b": "p_b"}
    attribute = Attribute("race", probabilities=columns)
    columns["h"] = "p_h"
    assert attribute.sources == ("p_w", "p_b")
    with pytest.raises(dataclasses.FrozenInstanceError):
        attribute.reference = "w"


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"name": 3}, "must be text.*columns=0"),
        ({"name": " "}, "must be text"),
        ({"columns": "a", "probabilities": ["b", "c"]}, "not both"),
        ({"columns": []}, "columns is empty"),
        ({"columns": ["a", "a"]}, r"\['a'\] more than once"),
        ({"probabilities": "p_black"}, "must be a list of column names"),
        ({"probabilities": ["p_black"]}, "two groups or more"),
        ({"probabilities": np.eye(3)}, "not the data"),
        ({"probabilities": pd.DataFrame({"w": [1], "b": [0]})}, "not the data"),
        ({"probabilities": {"w": np.ones(2), "b": np.ones(2)}}, "not the data"),
        ({"probabilities": {"w": "p", "b": "p"}}, "more than once"),
        ({"probabilities": ["w", "b"], "reference": "W"}, r"'W'.*\['w', 'b'\]"),
        ({"probabilities": ["w", "b"], "reference": "w", "focus": ["h"]}, "'h'"),
        ({"reference": {"w"}}, "must be one group"),
        ({"reference": "w", "focus": "b"}, "list of groups"),
        ({"reference": "w", "focus": None}, "True, False or a list"),
        ({"reference": "w", "focus": ["w"]}, "lists the reference"),
        ({"focus": ["b"]}, "set the reference"),
    ],
)
def test_a_bad_attribute_is_refused_when_it_is_made(fields, message):
    with pytest.raises(ValueError, match=message):
        Attribute(**{"name": "race"} | fields)
