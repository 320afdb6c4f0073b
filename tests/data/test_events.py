"""Which value of an indicator marks an event, and follow-up that is given as durations."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from file_helpers import with_notes

import sgcjax
from sgcjax import InputError
from sgcjax.data.censoring import EXACT
from sgcjax.data.encode import encode
from sgcjax.data.filling import filled
from sgcjax.data.new_rows import own_steps, read_steps

RNG = np.random.default_rng(0)
DAYS, X, SEEN = RNG.integers(1, 4000, 200) / 4, RNG.normal(size=200), RNG.random(200) < 0.7


def events_of(name, flag, **options):
    """The rows that are read as events, which must be the same in the fit and in new rows."""
    frame = pd.DataFrame({"t": DAYS, "x": X, name: flag})
    time = encode(frame, censored={"t": name}, **options).columns[0]
    np.testing.assert_array_equal(read_steps(frame, [time]), own_steps([time]))
    return time.censoring == EXACT


@pytest.mark.parametrize("coding", [(0, 1), (0.0, 1.0), (False, True), ("No", "Yes")])
@pytest.mark.parametrize(
    "name", ["CNSR", "OSCNSR", "censored", "isAlive", "survived_5y", "relapse_free", "no_event"]
)
def test_a_flag_named_for_censoring_marks_censored_times(name, coding):
    np.testing.assert_array_equal(events_of(name, np.where(SEEN, *coding)), SEEN)


@pytest.mark.parametrize(
    "name", ["died", "status", "survival_status", "uncensored", "not_censored", "non_cv_death"]
)
def test_any_other_flag_marks_events(name):
    np.testing.assert_array_equal(events_of(name, 1 * SEEN), SEEN)


@pytest.mark.parametrize("name", ["cens", "censor", "pfscens", "survival", "dead_or_alive", "lost"])
def test_a_name_that_is_used_both_ways_needs_its_levels_or_words(name):
    with pytest.raises(InputError, match=r"coded both ways round.* levels="):
        events_of(name, 1 * SEEN)
    np.testing.assert_array_equal(events_of(name, 1 * SEEN, levels={name: [0, 1]}), SEEN)
    np.testing.assert_array_equal(events_of(name, 1 * SEEN, levels={name: [1, 0]}), ~SEEN)
    np.testing.assert_array_equal(events_of(name, np.where(SEEN, "dead", "alive")), SEEN)


def test_the_advised_call_reads_the_flag_rightly_and_says_how(tmp_path):
    frame = pd.DataFrame({"futime": DAYS, "x": X, "CNSR": 1 * ~SEEN})
    note = with_notes(encode, frame, columns=["futime", "x"])[1]["uncensored_time"]
    assert "censored={'futime': 'CNSR'}" in note
    sgcjax.fit(frame, censored={"futime": "CNSR"}).save(tmp_path / "model.sgc")
    heading = " ".join(sgcjax.load(tmp_path / "model.sgc").summary().heading)
    assert f"Events: {SEEN.sum()} of 200 times in 'futime', where 'CNSR' is 0." in heading


@pytest.mark.parametrize(
    "dtype", ["timedelta64[ns]", "timedelta64[s]", object, pd.ArrowDtype(pa.duration("us"))]
)
def test_durations_are_days(dtype):
    days = pd.DataFrame({"t": np.append(np.nan, DAYS[1:]), "x": X, "died": SEEN})
    frame = days.assign(t=pd.to_timedelta(days["t"], unit="D").astype(dtype))
    table, notes = with_notes(encode, frame, censored={"t": "died"})
    time, expected = table.columns[0], encode(days, censored={"t": "died"}).columns[0]
    np.testing.assert_array_equal(time.values, expected.values)
    np.testing.assert_array_equal(read_steps(frame, [time]), own_steps([expected]))
    assert list(notes) == ["durations"]
    gaps, codes = frame[["t"]].isna().to_numpy(), np.full((200, 1), time.codes[1])
    complete = filled(frame, [time], gaps, codes)["t"]
    assert (complete[0], complete.dtype) == (frame["t"][1], frame["t"].dtype)
