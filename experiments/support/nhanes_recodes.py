"""From NHANES answers to the 61 frailty variables, in which a higher answer is worse."""

import pandas as pd

from support.nhanes_variables import VARIABLES

# The other names under which some waves released an item.
_ALIASES = {
    "LBDSAPSI": "LBXSAPSI",
    "LBDSTB": "LBXSTB",
    "LBDSLDSI": "LBXSLDSI",
    "LBDRBF": "LBXRBF",
    "LBXVIDMS": "LBDVIDMS",
    "LBXFOLSI": "LBDFOLSI",
    "RDD030": "RDQ031",
    "RDQ030": "RDQ031",
    "PFQ056": "PFQ057",
    "KIQ020": "KIQ022",
    "MCD160M": "MCQ160M",
    "MCQ160I": "MCQ160M",
    "RXD295": "RXDCOUNT",
    "RXD030": "RXDUSE",
    **{f"PFQ060{item}": f"PFQ061{item}" for item in "ADEGIJKLMPR"},
}

# Answers that are not listed ("refused", "don't know", "does not do this") become missing.
_YES_NO = {1: 1, 2: 0}
_FOUR_STEPS = {answer: answer for answer in range(1, 5)}
_ANSWERS = {
    "DIQ010": _YES_NO | {3: 0},  # 3 is borderline diabetes
    "HUQ010": {answer: answer for answer in range(1, 6)},
    "HUQ020": {1: 1, 3: 2, 2: 3},  # better, about the same, worse
    "HUQ050": {answer: answer for answer in range(6)},
}
# From 2005, hearing has six answers: "excellent" joins "good", and "moderate" joins "a little".
_HEARING = {1: 1, 2: 1, 3: 2, 4: 2, 5: 3, 6: 4}


def recode(answers: pd.DataFrame) -> pd.DataFrame:
    """The 61 variables for one wave, from its files joined with a row for each person."""
    for alias, code in _ALIASES.items():
        if alias in answers and code not in answers:
            answers = answers.rename(columns={alias: code})
    derived = {
        "BPXSY": answers[[f"BPXSY{reading}" for reading in range(1, 5)]].mean(axis=1).round(2),
        "RXDCOUNT": answers["RXDCOUNT"].mask(answers["RXDUSE"] == 2, 0),
    }
    if "AUQ131" in answers:
        derived["AUQ130"] = answers["AUQ131"].map(_HEARING)
    # A variable that this wave did not collect is missing throughout.
    table = answers.reindex(columns=[variable.code for variable in VARIABLES])
    for code, _, kind in VARIABLES:
        if code in derived:
            table[code] = derived[code]
        elif kind != "continuous":
            usual = _YES_NO if kind == "binary" else _FOUR_STEPS
            table[code] = table[code].map(_ANSWERS.get(code, usual))
    return table
