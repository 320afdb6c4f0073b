"""Build the NHANES frailty cohort from the public NCHS files.

    python experiments/cohort.py --raw nhanes-files --download --out frailty.csv

The cohort is everyone aged 61 or more who was examined in 1999-2010, has mortality follow-up,
and lacks at most 20% of the 61 variables. `mort5` is death within 60 months of the examination.
The download has been tested against a local server only, never against the real site.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from support import nhanes_files as files
from support.nhanes_recodes import recode
from tqdm import tqdm

import sgcjax

# Character positions in the 2019 public-use linked mortality files.
_MORTALITY_FIELDS = {"SEQN": (0, 6), "died": (15, 16), "followup_months": (45, 48)}


def build_wave(paths: dict[str, Path], wave: int) -> pd.DataFrame:
    """One wave's rows of the cohort."""
    # The prescriptions file has a row for each medicine, and repeats the person's count.
    people, *parts = (
        sgcjax.read(paths[name]).drop_duplicates("SEQN").astype({"SEQN": int}).set_index("SEQN")
        for name in files.survey_files(wave)
    )
    deaths = pd.read_fwf(
        paths[files.mortality_file(wave)],
        colspecs=list(_MORTALITY_FIELDS.values()),
        names=list(_MORTALITY_FIELDS),
        na_values=".",
        index_col="SEQN",
    ).dropna()
    examined = people["RIDSTATR"] == 2
    people = people[examined & (people["RIDAGEYR"] >= 61)].join(deaths, how="inner")
    variables = recode(pd.concat([part.reindex(people.index) for part in parts], axis=1))
    basics = pd.DataFrame(
        {
            "wave": f"{wave}-{wave + 1}",
            "age": people["RIDAGEYR"],
            "sex": people["RIAGENDR"].map({1: "male", 2: "female"}),
            **people[["SDMVSTRA", "SDMVPSU", "WTMEC2YR", "followup_months", "died"]],
            "mort5": ((people["died"] == 1) & (people["followup_months"] <= 60)).astype(int),
        }
    )
    return basics.join(variables)[variables.isna().mean(axis=1) <= 0.2]


def build(folder: Path, waves: Sequence[int], *, download: bool = False) -> pd.DataFrame:
    """The cohort from the files in `folder`, fetching those that it lacks if asked to."""
    urls = {name: url for wave in waves for name, url in files.addresses(wave).items()}
    paths = {name: path for name in urls if (path := files.find(folder, name))}
    absent = [name for name in urls if name not in paths]
    if absent and not download:
        raise FileNotFoundError(
            f"{folder} lacks {len(absent)} of the files: {', '.join(absent[:8])}. "
            "Add --download, or choose other --waves."
        )
    for name in tqdm(absent, desc="Downloading", unit="file", disable=None if absent else True):
        folder.mkdir(parents=True, exist_ok=True)
        paths[name] = folder / name
        files.download(urls[name], paths[name])
    return pd.concat(build_wave(paths, wave) for wave in waves).sort_index().reset_index()


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--raw", type=Path, required=True, help="the folder of NCHS files")
    parser.add_argument("--download", action="store_true", help="fetch the files that it lacks")
    parser.add_argument("--out", type=Path, default=Path("frailty.csv"), help="the CSV to write")
    parser.add_argument(
        "--waves", type=int, nargs="+", choices=files.WAVES, default=files.WAVES, help="first years"
    )
    options = parser.parse_args(arguments)
    try:
        cohort = build(options.raw, sorted(set(options.waves)), download=options.download)
        options.out.parent.mkdir(parents=True, exist_ok=True)
        cohort.to_csv(options.out, index=False, float_format="%.12g")
    except (files.DownloadError, sgcjax.SGCError, OSError) as error:
        sys.exit(f"Error: {error}")
    print(f"Wrote {len(cohort):,} people to {options.out}.")


if __name__ == "__main__":
    main()
