"""Gather a table's rows into hours, also on the days on which the clocks change."""

from dataclasses import dataclass

import numpy as np

from gridfall.arrays import Floats, Ints
from gridfall.errors import InputError
from gridfall.io.tables.names import flag_text
from gridfall.io.tables.table import Table
from gridfall.io.tables.times.time_zones import clocks_change, offset_at
from gridfall.io.tables.times.timeline import occurrences, usual_step_s
from gridfall.io.tables.times.values import Times

MOST_HOURS = 168  # a week
LAST_CHANGE_HOUR = 3  # Clocks change in the night, in an hour that begins by then.


@dataclass(frozen=True)
class Hours:
    """The hours of a table in order, and which rows lie in each."""

    timeline: Times
    clock: Ints  # by hour: when it begins, in hours from midnight on the table's clock
    start_s: Floats  # by hour: when it begins, in UTC if the times are absolute
    step_s: float  # the usual length of a row's interval
    of_row: Ints
    series: Ints  # by row: its zone or unit, in a table with a row for each
    weight: Floats  # by row: the share of a step for which it holds

    def __len__(self) -> int:
        return len(self.clock)

    @property
    def day(self) -> int:
        """The day of the first row."""
        return int(self.timeline.day[0])

    @property
    def written(self) -> Ints:
        """Each hour's number as the table has it."""
        return self.clock + 1 if self.timeline.hour_ending else self.clock

    @property
    def labels(self) -> list[int]:
        """Each hour's number in a plan: as written, or counted on if a number comes twice."""
        if (np.diff(self.written) > 0).all():
            return [int(hour) for hour in self.written]
        return list(range(self.written[0], self.written[0] + len(self)))

    def means(self, values: Floats) -> Floats:
        """Return [hour, series]: the mean of the rows' values over time, or NaN if all are."""
        shape = len(self), int(self.series.max()) + 1
        known = ~np.isnan(values)
        cells = np.ravel_multi_index((self.of_row[known], self.series[known]), shape)
        weight = self.weight[known]
        total = np.bincount(cells, weight * values[known], shape[0] * shape[1])
        time = np.bincount(cells, weight, shape[0] * shape[1])
        means = np.divide(total, time, out=np.full(len(time), np.nan), where=time > 0)
        if ((time > 0) & (time * self.step_s < 3600 - self.step_s / 2)).any():
            table = self.timeline.table
            table.note("some hours lack some of their intervals, and are the mean of the rest")
        return np.asarray(means.reshape(shape))

    def row_in(self, hour: int, series: int = 0) -> int:
        """Return a row of this hour, and of this series if it has one there."""
        in_hour = self.of_row == hour
        of_series = in_hour & (self.series == series)
        return int(np.argmax(of_series if of_series.any() else in_hour))


def gather_hours(times: Times, series_role: str = "") -> Hours:
    """Group the rows by hour. No series, which a column may name, has two rows for one time."""
    table = times.table
    series = table.names(series_role)[1] if series_role in table else np.zeros(len(table), np.int64)
    instant = _instants(times, series)
    is_twice = occurrences(instant, series) > 0
    if is_twice.any():
        row = int(np.argmax(is_twice))
        first = int(np.argmax((instant == instant[row]) & (series == series[row])))
        hour = int(times.second[row] // 3600) + (1 if times.hour_ending else 0)
        raise table.error(row, f"hour {hour} comes twice: {_how_to_part(table, first, row)}")
    hour_start = instant - times.second % 3600
    start_s, first_rows, of_row = np.unique(hour_start, return_index=True, return_inverse=True)
    step_s = usual_step_s(instant)
    if len(np.unique(instant)) == 1 and 0 < times.length_s < 3600:
        step_s = times.length_s
    if step_s < 3600:
        table.note(f"steps of {step_s / 60:g} minutes are averaged over each hour")
    clock = (times.second[first_rows] // 3600).astype(np.int64)
    weight = _weights(instant, series, step_s)
    return Hours(times, clock, start_s, step_s, of_row, series, weight)


def check_day(hours: Hours) -> None:
    """Refuse hours that do not follow each other, and say if the clocks change among them."""
    times, table = hours.timeline, hours.timeline.table
    if len(hours) > MOST_HOURS:
        raise InputError(
            f"{table.path}: a plan has at most {MOST_HOURS} hours, not {len(hours):,}: "
            "choose a day, as in --day 1"
        )
    gaps = np.flatnonzero(np.diff(hours.start_s) != 3600).tolist()
    if gaps and not times.is_absolute:
        skipped = int(hours.clock[gaps[0]]) + 1
        if hours.clock[gaps[0] + 1] == skipped + 1 and may_be_skipped(times, skipped):
            gaps.pop(0)
    if gaps:
        last, following = hours.written[gaps[0] : gaps[0] + 2]
        problem = f"hour {last} is followed by hour {following}: give one row for each hour"
        raise table.error(hours.row_in(gaps[0] + 1), problem)
    steps = np.diff(hours.written)
    if (steps < 1).any():
        first, last = hours.labels[0], hours.labels[-1]
        table.note(
            f"the clocks go back, so an hour comes twice; the plan counts its hours straight on "
            f"from {first} to {last}, while the other tables go by the clock"
        )
    elif (steps > 1).any():
        missing = hours.written[np.argmax(steps > 1)] + 1
        table.note(f"the clocks go forward, so there is no hour {missing}")


def may_be_skipped(times: Times, clock_hour: int) -> bool:
    """Return whether the clocks may jump over this hour of the table's one day."""
    if times.calendar != "dates" or clock_hour > LAST_CHANGE_HOUR:
        return False
    return clocks_change(int(times.day[0]), 1)


def matching_hours(own: Hours, load: Hours) -> Ints:
    """Return, for each hour of the load, the same hour of another table."""
    table, ours, theirs = own.timeline.table, own.timeline, load.timeline
    if ours.is_absolute and theirs.is_absolute:
        have, wanted = _with_repeats(own.start_s), _with_repeats(load.start_s)
    elif ours.hour_ending is None or theirs.hour_ending is None:
        have, wanted = _with_repeats(own.written), _with_repeats(load.written)
        if ours.hour_ending is not theirs.hour_ending:
            table.note("hours are matched to the load's by their numbers")
    else:
        have, wanted = _with_repeats(own.clock), _with_repeats(load.clock)
        if ours.hour_ending != theirs.hour_ending:
            table.note(f"{_convention(own)}, while the load's {_convention(load)}; both are heeded")
    if ours.is_absolute != theirs.is_absolute:
        table.note("times are taken to be on the load's clock, as only one table names its zone")
    if _is_same_changing_day(own, load, have[0] == wanted[0]):
        return np.arange(len(load))
    place = {hour: n for n, hour in enumerate(have)}
    for label, hour in zip(load.written, wanted, strict=True):
        if hour not in place:
            raise table.error(
                0,
                f"no row is for hour {label} of the load. Here {_convention(own)}, and run from "
                f"{own.written[0]} to {own.written[-1]}; the load's {_convention(load)}, and run "
                f"from {load.written[0]} to {load.written[-1]}. Give a row for each of the load's "
                "hours, or head a time 'hour ending' or 'hour beginning'",
            )
    return np.array([place[hour] for hour in wanted])


def _convention(hours: Hours) -> str:
    ending = hours.timeline.hour_ending
    if ending is None:
        return "hours are numbered"
    return f"hours go by their {'ends' if ending else 'starts'}"


def _with_repeats(hours: Ints | Floats) -> list[tuple[float, int]]:
    """Each hour, and how often it came before: once, for the second of two that are alike."""
    return list(zip(hours.tolist(), occurrences(hours).tolist(), strict=True))


def _is_same_changing_day(own: Hours, load: Hours, start_together: bool) -> bool:
    """One table may follow the clock's change, while the other counts the same hours straight."""
    if not start_together or len(own) != len(load) or len(load) not in (23, 25):
        return False
    by_clock = [hours for hours in (own, load) if (np.diff(hours.clock) != 1).any()]
    if len(by_clock) != 1 or by_clock[0].timeline.calendar != "dates":
        return False
    is_whole_day = by_clock[0].clock[0] == 0 and by_clock[0].clock[-1] == 23
    return bool(is_whole_day) and clocks_change(by_clock[0].day, 24 - len(load))


def _instants(times: Times, series: Ints) -> Floats:
    """Seconds on a clock that never changes: UTC where that is known."""
    clock_s = times.clock_s
    if not np.isnan(times.offset).any():
        return clock_s - times.offset
    # Of two rows for one time, the later is the marked one, or else the later in the table's order.
    order = np.arange(len(clock_s))
    if clock_s[0] > clock_s[-1]:
        order = order[::-1]
    order = order[np.argsort(times.is_repeat[order], kind="stable")]
    is_repeat = np.zeros(len(order), bool)
    is_repeat[order] = occurrences(clock_s[order], series[order]) > 0
    if times.zone is not None and times.calendar == "dates":
        offset = times.offset.copy()
        for row in np.flatnonzero(np.isnan(offset)).tolist():
            offset[row] = offset_at(times.zone, clock_s[row], bool(is_repeat[row]))
        return clock_s - offset
    # With no zone, one repeated hour in the night may still show that the clocks went back.
    hour = times.second // 3600
    repeated = np.unique(hour[is_repeat])
    if len(repeated) != 1 or repeated[0] > LAST_CHANGE_HOUR:
        return clock_s
    is_marked = times.is_repeat[is_repeat].all()
    if is_marked or (times.calendar == "dates" and clocks_change(int(times.day[0]), -1)):
        return np.where(is_repeat | (hour > repeated[0]), clock_s + 3600, clock_s)
    return clock_s


def _weights(instant: Floats, series: Ints, step_s: float) -> Floats:
    """A row holds for a step, or until the next row if that comes sooner."""
    order = np.lexsort((instant, series))
    gaps = np.where(np.diff(series[order]) == 0, np.diff(instant[order]), step_s)
    weight = np.ones(len(order))
    weight[order[:-1]] = np.minimum(gaps, step_s) / step_s
    return weight


def _how_to_part(table: Table, first: int, second: int) -> str:
    """Advice on two rows for one time, which a free column may tell apart."""
    differing = [n for n in table.free if table.columns[n][first] != table.columns[n][second]]
    texts = [place for place in differing if not table.holds_numbers(place)]
    advice = f"it is also on line {table.lines[first]}. Give one row for each hour"
    if not differing or table.source.prefix != "":
        return advice
    place = (texts or differing)[0]
    header, value = table.headers[place], table.columns[place][first].as_py()
    to_keep = f"To keep that one, give {flag_text('--where', header, value)}"
    to_add = f"to add them up, {table.how_to_choose('zone', header)}"
    return f"line {table.lines[first]} has it with another {header!r}. {to_keep}; {to_add}"
