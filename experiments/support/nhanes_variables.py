"""The 61 frailty variables of Dey and Zipunnikov's NHANES analysis, in the paper's order.

`TYPES` and `LABELS` also have the outcome, and `DESIGN` names the columns of the survey design.
"""

from typing import NamedTuple


class Variable(NamedTuple):
    code: str
    label: str
    type: str


VARIABLES = tuple(
    Variable(*row)
    for row in [
        ("LBXNEPCT", "Neutrophil percentage", "continuous"),
        ("LBXSAPSI", "Alkaline phosphatase", "continuous"),
        ("LBDSTPSI", "Total protein", "continuous"),
        ("LBXSUA", "Uric acid", "continuous"),
        ("BPXPLS", "Pulse", "continuous"),
        ("LBXMCVSI", "Mean cell volume", "continuous"),
        ("LBXGH", "Glycohemoglobin", "continuous"),
        ("LBXSIR", "Iron", "continuous"),
        ("LBXSNASI", "Sodium", "continuous"),
        ("LBDSALSI", "Albumin", "continuous"),
        ("LBDSCRSI", "Creatinine", "continuous"),
        ("LBDSCHSI", "Total cholesterol", "continuous"),
        ("LBXSTB", "Bilirubin", "continuous"),
        ("LBXSGL", "Glucose", "continuous"),
        ("LBXSC3SI", "Bicarbonate", "continuous"),
        ("LBXPLTSI", "Platelet count", "continuous"),
        ("LBXRDW", "Red cell distribution width", "continuous"),
        ("LBXSLDSI", "Lactate dehydrogenase", "continuous"),
        ("LBXCRP", "C-reactive protein", "continuous"),
        ("LBXRBF", "Red cell folate", "continuous"),
        ("LBXSBU", "Blood urea nitrogen", "continuous"),
        ("LBDSPHSI", "Phosphorus", "continuous"),
        ("LBDVIDMS", "Vitamin D", "continuous"),
        ("LBXHGB", "Hemoglobin", "continuous"),
        ("LBXSCA", "Calcium", "continuous"),
        ("LBDFOLSI", "Serum folate", "continuous"),
        ("LBXRBCSI", "Red cell count", "continuous"),
        ("LBXLYPCT", "Lymphocyte percentage", "continuous"),
        ("BPXSY", "Systolic blood pressure", "continuous"),
        ("MCQ160F", "Stroke", "binary"),
        ("MCQ160M", "Thyroid condition", "binary"),
        ("MCQ220", "Cancer", "binary"),
        ("MCQ160E", "Heart attack", "binary"),
        ("MCQ160C", "Coronary heart disease", "binary"),
        ("MCQ160D", "Angina", "binary"),
        ("OSQ060", "Osteoporosis", "binary"),
        ("DIQ010", "Diabetes", "binary"),
        ("MCQ160A", "Arthritis", "binary"),
        ("BPQ020", "High blood pressure", "binary"),
        ("RDQ031", "Regular cough", "binary"),
        ("OSQ010A", "Hip fracture", "binary"),
        ("RXDCOUNT", "Number of medicines", "ordinal"),
        ("PFQ057", "Confusion or memory problems", "binary"),
        ("PFQ061A", "Difficulty managing money", "ordinal"),
        ("PFQ061I", "Difficulty rising from a chair", "ordinal"),
        ("PFQ061J", "Difficulty getting out of bed", "ordinal"),
        ("PFQ061M", "Difficulty standing for long", "ordinal"),
        ("PFQ061D", "Difficulty stooping or kneeling", "ordinal"),
        ("PFQ061P", "Difficulty grasping", "ordinal"),
        ("PFQ061E", "Difficulty lifting or carrying", "ordinal"),
        ("PFQ061G", "Difficulty preparing meals", "ordinal"),
        ("PFQ061K", "Difficulty using cutlery", "ordinal"),
        ("PFQ061L", "Difficulty dressing", "ordinal"),
        ("PFQ061R", "Difficulty attending social events", "ordinal"),
        ("PFQ061T", "Difficulty pushing or pulling", "ordinal"),
        ("AUQ130", "Hearing trouble", "ordinal"),
        ("KIQ022", "Weak or failing kidneys", "binary"),
        ("KIQ044", "Urine leakage", "binary"),
        ("HUQ010", "Poorer self-rated health", "ordinal"),
        ("HUQ020", "Health worse than a year ago", "ordinal"),
        ("HUQ050", "Healthcare visits", "ordinal"),
    ]
)


TYPES = {"mort5": "binary"} | {variable.code: variable.type for variable in VARIABLES}
LABELS = {"mort5": "Death within five years"} | {v.code: v.label for v in VARIABLES}
DESIGN = {"weights": "WTMEC2YR", "strata": "SDMVSTRA", "clusters": "SDMVPSU"}
FOLLOW_UP = {"covariates": ["age", "sex", "wave"], "censored": {"followup_months": "died"}}
