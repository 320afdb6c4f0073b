"""The library's messages name Python arguments. Here they are put in the command line's terms."""

import re

_TYPES_FILE = "a types file (see sgcjax describe --help)"
_TERMS = (
    (r"Choose some with columns=\[\.\.\.\]", "Choose some with --columns"),
    (r"with columns=(\[\.\.\.\])?", "with --drop"),
    (r", as in levels=\{.*\} \(or use an ordered pandas Categorical\)", f" in {_TYPES_FILE}"),
    (r"(with|in) (levels|types)=", f"in {_TYPES_FILE}"),
    (r"to levels=", "to its levels in the types file"),
    (r"as in missing=\{.*?: \[(.*?)\]\}", r"as in --missing \1"),
    (r"with missing=(\[\.\.\.\])?(?=\.)", "with --missing"),
    (r"with missing=\[(.*?)\] if", r"with --missing \1 if"),
    (r"the (\w+) option of sgcjax\.read", r"--\1"),
    (r"sgcjax\.read the right separator or header", "the right --separator or --header"),
    (r"sgcjax\.read header=(\d+)", r"--header \1"),
    (r"header=False", "--header 0"),
    (r"memory= in fit", "--memory"),
    (r"^strength needs", "--strength needs"),
    (r"\b(method|penalty)=[\"'](\w+)[\"']", r"--\1 \2"),
    (r"\bweighted=True", "--weighted"),
    (r"\bn_(components|factors)=", r"--\1 "),
    (r"\b(memory|strength|quantile|penalty|gamma)=(?=['\d-]|nan|inf)", r"--\1 "),
    (r"\b(strength|quantile|clusters|adjust|at)=(?=[ .)])", r"--\1"),
    (r"from adjust and at", "from --adjust and --at"),
    (r"\bcuts=\[\.\.\.\]", "--cuts"),
    (r"\(wald\)", "(--wald)"),
    (r"([Ss]ee) diagnostics", r"\1 sgcjax correlate --pairs"),
    (r"pairwise_correlation has", "sgcjax correlate --pairs has"),
    (
        r"the bootstrap \(model\.bootstrap\), or multiple imputation \(.*?\)",
        "--method rank, or multiple imputation (sgcjax impute --draws)",
    ),
    (
        r"Use impute or impute_intervals, or save the model with rows=True",
        "Leave --draws out, or save the model without --no-rows",
    ),
)


def reworded(message: str) -> str:
    """`message` on one line, with options in place of arguments."""
    message = " ".join(message.splitlines())
    for pattern, term in _TERMS:
        message = re.sub(pattern, term, message)
    return message


def reworded_notes(summary: str) -> str:
    """A printed result with its notes reworded."""
    return re.sub(r"(?m)^Note: .*", lambda note: reworded(note[0]), summary)
