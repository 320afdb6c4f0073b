"""The public NCHS files behind the NHANES cohort: their names, addresses and download.

The download has been tested against a local server only, never against the real site.
"""

import shutil
import time
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import urlopen

SURVEY_URL = "https://wwwn.cdc.gov/Nchs/Data/Nhanes/Public"
MORTALITY_URL = "https://ftp.cdc.gov/pub/Health_Statistics/NCHS/datalinkage/linked_mortality"
WAVES = (1999, 2001, 2003, 2005, 2007, 2009)

_EVERY_WAVE = ["DEMO", "AUQ", "BPQ", "BPX", "DIQ", "HUQ", "MCQ", "OSQ", "PFQ", "RDQ", "RXQ_RX"]
_RENAMED = {
    1999: ["KIQ", "LAB06", "LAB10", "LAB11", "LAB18", "LAB25"],
    2001: ["KIQ_U", "L06", "L10", "L11", "L25", "L40", "VID"],
    2003: ["KIQ_U", "L06NB", "L10", "L11", "L25", "L40", "VID"],
}
_SINCE_2005 = ["KIQ_U", "BIOPRO", "CBC", "CRP", "FOLATE", "GHB", "VID"]


class DownloadError(Exception):
    """A file could not be fetched whole."""


def survey_files(wave: int) -> list[str]:
    """The survey files of the wave that began in this year, demographics first."""
    suffix = ["", "_B", "_C", "_D", "_E", "_F"][WAVES.index(wave)]
    return [f"{stem}{suffix}.xpt" for stem in _EVERY_WAVE + _RENAMED.get(wave, _SINCE_2005)]


def mortality_file(wave: int) -> str:
    return f"NHANES_{wave}_{wave + 1}_MORT_2019_PUBLIC.dat"


def addresses(wave: int) -> dict[str, str]:
    """Each of a wave's files, with its address."""
    urls = {name: f"{SURVEY_URL}/{wave}/DataFiles/{name}" for name in survey_files(wave)}
    return urls | {mortality_file(wave): f"{MORTALITY_URL}/{mortality_file(wave)}"}


def find(folder: Path, name: str) -> Path | None:
    """The file in `folder`, gzipped or not, in any letter case."""
    wanted = (name.lower(), f"{name.lower()}.gz")
    return next((path for path in sorted(folder.glob("*")) if path.name.lower() in wanted), None)


def download(url: str, target: Path, *, attempts: int = 3, pause: float = 2.0) -> None:
    """Fetch one file. `target` appears only once it is complete and of the right format."""
    partial = target.with_name(f"{target.name}.part")
    for attempt in range(attempts):
        time.sleep(pause * attempt)
        try:
            with urlopen(url, timeout=60) as response, partial.open("wb") as file:
                shutil.copyfileobj(response, file)
                promised = response.headers.get("Content-Length")
            _check(partial.read_bytes(), promised, target.suffix)
            partial.replace(target)
            return
        except (OSError, HTTPException, DownloadError) as error:
            failure = error
            if isinstance(error, HTTPError) and error.code == 404:
                break
        finally:
            partial.unlink(missing_ok=True)
    raise DownloadError(
        f"Could not download {url}: {failure}. Run the command again to resume, or save the "
        f"file as {target} yourself."
    )


def _check(data: bytes, promised: str | None, ending: str) -> None:
    # A server can answer for a file that has moved with an error page and a status of 200.
    if data.lstrip().startswith(b"<"):
        raise DownloadError("the server sent a web page, not the file")
    if promised is not None and len(data) != int(promised):
        raise DownloadError(f"the transfer stopped after {len(data)} of {promised} bytes")
    if ending == ".xpt":
        whole = data.startswith(b"HEADER RECORD") and len(data) % 80 == 0
    else:
        # A record ends with the months of follow-up, in columns 46 to 48, and its trailing blanks
        # are removed. So only the line ending shows that a shorter last record is complete.
        shortest = 46 if data.endswith(b"\n") else 48
        whole = data[:5].isdigit() and len(data.splitlines()[-1]) >= shortest
    if not whole:
        raise DownloadError(f"what the server sent is not a whole {ending} file")
