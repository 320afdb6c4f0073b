"""The usual order of answers that are written as words, and the words for giving no answer."""

import re
from collections.abc import Sequence
from typing import Any

from sgcjax.data.values import key

_DEGREES = "slightly", "somewhat", "", "very", "extremely"


def _two_sided(low: str, high: str, *degrees: str) -> list[str]:
    """A scale from `low` through a neutral middle to `high`. `degrees` go from weak to strong."""

    def side(word: str) -> list[str]:
        return [
            f"({degree}) ({word})|({word}) ({degree})" if degree else word for degree in degrees
        ]

    either = f"({low}|{high})"
    middle = f"neutral|undecided|neither|(neither )?{either} n?or {either}"
    return [*reversed(side(low)), middle, *side(high)]


_NO_AND_YES = [
    ["falsch|faux|falso|onwaar|ложь", "wahr|vrai|verdadero|verdadeiro|vero|waar|истина"],
    [
        "no?|non|nein|nee|nej|nei|não|nao|nie|ne|nu|nem|ei|hay[ıi]r|нет|не|ні|[όο]χι|tidak|không"
        "|hapana|否|不是|无|無|没有|いいえ|아니[요오]|لا|خیر|نہیں|לא|नहीं|না|ไม่|ไม่ใช่",
        "y|j|yes|oui|ja|s[iíì]|sim|tak|[aá]no|da|igen|kyllä|evet|да|так|ναι|ya|có"
        "|ndiyo|是|有|はい|예|네|نعم|بله|ہاں|כן|हाँ|हां|হ্যাঁ|ใช่",
    ],
]
# Each scale lists its levels from low to high, and each level is a pattern for its spellings.
_SCALES = [
    _two_sided(
        "disagree",
        "agree",
        "slightly|a little|mildly",
        "somewhat|partly|tend to|rather",
        "moderately|mostly",
        "",
        "strongly",
        "very strongly|completely|totally",
    ),
    _two_sided("(dis|un)satisfied", "satisfied", *_DEGREES),
    _two_sided("unlikely", "likely", *_DEGREES),
    _two_sided("unimportant", "important", *_DEGREES),
    _two_sided("inaccurate", "accurate", "slightly", "moderately", "", "very"),
    [
        "never",
        "almost never|hardly ever|very rarely",
        "rarely|seldom",
        "occasionally",
        "sometimes",
        "about half (of )?the time",
        "fairly often",
        "often|frequently",
        "very often|very frequently|usually|most of the time",
        "almost always|nearly always",
        "always|all (of )?the time",
    ],
    [f"{share} of the time" for share in ("none", "a little", "some", "a good bit", "most", "all")],
    ["not at all", "several days", "more than half (of )?the days", "nearly every day"],
    ["never", "yearly", "less than monthly", "monthly", "weekly", "daily( or almost daily)?"],
    [
        "not at all",
        "a little( bit)?|slightly",
        "somewhat",
        "moderately",
        "quite a (bit|lot)",
        "very( much)?|a lot",
        "extremely|a great deal",
    ],
    [
        "terrible",
        "very (poor|bad)",
        "poor|bad",
        "fair|average",
        "good",
        "very good",
        "excellent",
    ],
    ["none|absent", "minimal|very mild", "mild", "moderate", "severe", "very severe|extreme"],
    ["none", "very low", "low", "medium|moderate|middle|intermediate", "high", "very high"],
    ["much worse", "worse", "(about )?(the )?same|no change|unchanged", "better", "much better"],
    ["unchecked", "checked"],
    ["unticked", "ticked"],
    ["unselected", "selected"],
    ["incorrect|wrong", "correct|right"],
    ["undetect(ed|able)", "detect(ed|able)"],
    ["fail(ed|ure)?", "pass(ed)?|success"],
    ["-ve", r"\+ve"],
    *_NO_AND_YES,
]
# Of two values, one of these words is enough to tell which is high.
_LOW = (
    "no?|nein|nee|não|never|not|absent|neg|negative|-|lo|low|lower|small|below|under|off|pre"
    "|before|control|ctrl|placebo|untreated|unexposed|healthy|normal|benign|alive|survived"
    "|censored|(no |not |non|never |under |<|≤).*"
)
_HIGH = (
    "y|yes|ja|oui|si|sí|sim|any|ever|present|pos|positive|[+]|hi|high|higher|large|above|over|on"
    "|post|after|case|treated|treatment|exposed|abnormal|malignant|dead|died|deceased|event"
    "|detected"
)
# These phrases mark a non-answer wherever they stand in a label.
_NON_ANSWER_PHRASE = (
    r"\b((don.?t|do not|does not|doesn.?t) know|no (answer|reply)|inapplicable|can.?t choose"
    r"|not (ascertained|applicable|asked|answered|stated|reported|recorded|in universe)"
    r"|(prefer|rather) not (to )?(say|answer)|(refused?|declined?) to (say|answer|state)"
    r"|(legitimate|valid|logical) skip|(question|item) (was )?(skipped|missing|refused)"
    r"|skipped (question|item)|wei(ss|ß) nicht|keine angabe|ne sait pas|no sabe)\b"
)
# These do only as a whole part of it, since "Missing teeth" and "Refused surgery" are answers.
_NON_ANSWER_WORD = (
    r"refus(ed|al)|rf|dk|dkna|na|nap|iap|niu|(system )?missing( data| value)?|unknown|not known"
    r"|no response|skipped|declined"
)
# Alone these can be answers, as "Declined" is beside "Improved", but not beside a non-answer.
_BESIDE_NON_ANSWER = r"declined|not sure|unsure|can.?t (remember|recall)|blank|vol|volunteered"


def usual_order(values: Sequence[Any]) -> list[int] | None:
    """The positions of `values` from low to high, or None if their words have no known order."""
    texts = [str(key(value)) for value in values]
    spaced = [re.sub(r"(?<=\w)[_-](?=\w)", " ", text) for text in texts]
    for scale in _SCALES:
        if len(values) <= len(scale):
            heights = [_level(text, scale) for text in spaced]
            if -1 not in heights and len(set(heights)) == len(heights):
                return sorted(range(len(values)), key=heights.__getitem__)
    if len(values) != 2:
        return None
    first, second = (bool(re.fullmatch(_HIGH, t)) - bool(re.fullmatch(_LOW, t)) for t in texts)
    return None if first == second else [0, 1] if first < second else [1, 0]


def are_no_and_yes(first: Any, second: Any) -> bool:
    """Whether these mean no and yes, in that order."""
    texts = str(key(first)), str(key(second))
    return any([_level(text, scale) for text in texts] == [0, 1] for scale in _NO_AND_YES)


def _level(text: str, scale: list[str]) -> int:
    return next((level for level, words in enumerate(scale) if re.fullmatch(words, text)), -1)


def is_alphabetical(values: Sequence[Any]) -> bool:
    """Whether these are two texts in alphabetical order, whose meaning gives them no other."""
    if len(values) != 2:
        return False
    low, high = map(key, values)
    texts = isinstance(low, str) and isinstance(high, str)
    return texts and str(low) < str(high) and usual_order(values) is None


def is_non_answer(label: Any) -> bool:
    """Whether a label says that no answer was given, as "-9. Refused" and "DK/NA" do."""
    return isinstance(label, str) and any(map(_gives_no_answer, _parts(label)))


def is_only_non_answer(label: Any) -> bool:
    """Whether a label says nothing else, unlike "No/Don't know" and "Other or unknown"."""
    if not is_non_answer(label):
        return False
    parts = [part for part in _parts(label) if not re.fullmatch(_BESIDE_NON_ANSWER, part)]
    return bool(parts) and all(map(_gives_no_answer, parts))


def _parts(label: str) -> list[str]:
    text = re.sub(r"\bn[/.]a\b", "na", " ".join(label.casefold().split()))
    return [*filter(None, map(str.strip, re.split(r"[-–/,;:.=()\[\]\d]+|\bor\b", text)))]


def _gives_no_answer(part: str) -> bool:
    return bool(re.fullmatch(_NON_ANSWER_WORD, part) or re.search(_NON_ANSWER_PHRASE, part))
