"""The room that a lab has left, on a grid of times, for thousands of runs at once.

It answers what a resource profile does, many times as quickly, but only for runs that are known in advance.
A time between two edges is rounded outwards, so it may deny room that there is, but never the reverse.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from adtopt.campaign.lab.chambers import Place, WorkCentre
from adtopt.campaign.lab.profile import TOLERANCE, Lab, Placement

UNLIMITED = 2**20  # units
SLACK = TOLERANCE / 4  # a booking and a run that touches it may both be off by this, at either end
NEIGHBOURHOOD = 3  # cells to each side of a run, in which a busy peer is preferred


def trail(centre: WorkCentre) -> float:
    """How long after its end a run needs room.

    In a chamber of its own, it counts as holding the set-up after itself. In a shared one, each booking keeps
    other set points away by a set-up on both sides.
    """
    return 0.0 if centre.shared else centre.setup


class _Centre:
    """A work centre with its peers. It has `room` for units by (peer, place, cell)."""

    def __init__(self, peers: Sequence[WorkCentre], places: Iterable[Place], cells: int) -> None:
        centre = peers[0]
        self.peers, self.capacity = peers, int(min(centre.capacity, UNLIMITED))
        self.rows = {held: row for row, held in enumerate(dict.fromkeys(place.held for place in places))}
        self.whole = self.capacity * max(1, len(centre.chambers))
        self.room = np.full((len(peers), len(self.rows), cells), self.whole, dtype=np.int32)
        self.levels = 1  # of its table, whose longest stretch has 2 ** (levels − 1) cells
        self.table: np.ndarray | None = None  # until the next change

    def least_of_stretches(self) -> np.ndarray:
        """A sparse table: the least room in 1, 2, 4, … cells from each cell on, with a row for each peer."""
        if self.table is None:
            table = np.empty((len(self.peers), self.levels, self.room[0].size), dtype=np.int32)
            table[:, 0], stretches = self.room.reshape(len(self.peers), -1), self.room[0].size
            for level in range(1, self.levels):
                half, shorter = 2 ** (level - 1), table[:, level - 1]
                stretches -= half
                np.minimum(
                    shorter[:, :stretches], shorter[:, half:][:, :stretches], out=table[:, level, :stretches]
                )
            self.table = table.reshape(len(self.peers), -1)
        return self.table


class RoomGrid:
    """For a lab in which nothing has started. Its `places` each stand for their peers too."""

    def __init__(self, lab: Lab, places: Collection[Place], edges: np.ndarray) -> None:
        self.lab, self.edges = lab, np.concatenate([[-math.inf], edges, [math.inf]])
        self._edge_list: list[float] = self.edges.tolist()
        self._centres = {
            centre: _Centre(peers, (place for place in places if place.centre is centre), len(edges) + 1)
            for centre, peers in lab.peers.items()
        }
        self.limits_readings = lab.most_readings < math.inf
        days = int(lab.time.day_of(edges[-1])) + 2 if lab.time and self.limits_readings else 0
        self.readings_left = np.full(days, float(lab.most_readings))
        self._days_read: dict[tuple[int, float], np.ndarray] = {}
        for centre in lab.centres:
            for begin, end in (*centre.outages, *[(centre.closes, math.inf)] * (centre.closes < math.inf)):
                closed = self._between(begin + trail(centre), end + centre.setup)
                self._centres[centre].room[..., closed] -= self._centres[centre].whole

    def _between(self, begin: float, end: float) -> slice:
        """The cells that a period overlaps."""
        slack = SLACK * (end if end < math.inf else begin)
        return slice(
            bisect_right(self._edge_list, begin + slack) - 1, bisect_left(self._edge_list, end - slack)
        )

    # Bookings.

    def book(self, runs: Iterable[Placement | None], sign: int = 1) -> None:
        for run in filter(None, runs):
            self._hold(run, sign)
            if self.limits_readings:
                self.readings_left -= sign * run.units * self._read_on(run.pattern, run.start)

    def cancel(self, runs: Iterable[Placement | None]) -> None:
        self.book(runs, -1)

    def _hold(self, placement: Placement, sign: int) -> None:
        place, start, end, units = placement[:4]
        centre, own = place.centre, self._centres[place.centre.pooled]
        room, row = own.room[own.peers.index(centre)], own.rows.get(place.held) if place.is_shared else None
        if centre.chambers:
            held = self._between(start - centre.setup + trail(centre), end + centre.setup)
            room[:, held] -= sign * own.capacity
            if row is not None:
                room[row, held] += sign * own.capacity
        if row is not None and centre.counts_units:
            room[row, self._between(start, end)] -= sign * units
        own.table = None

    def _read_on(self, pattern: int, start: float) -> np.ndarray:
        """By day: how often each unit of a run is read."""
        if (pattern, start) not in self._days_read:
            days = len(self.readings_left)
            self._days_read[pattern, start] = np.bincount(*self.lab.patterns.daily(pattern, start), days)[
                :days
            ]
        return self._days_read[pattern, start]

    def saved(self) -> list[np.ndarray]:
        return [self.readings_left.copy(), *(centre.room.copy() for centre in self._centres.values())]

    def restore(self, saved: Sequence[np.ndarray]) -> None:
        self.readings_left = saved[0]
        for centre, room in zip(self._centres.values(), saved[1:], strict=True):
            centre.room, centre.table = room, None

    # Room.

    def stretches(self, place: Place, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """To ask for the room of these runs: two stretches of one length that cover the cells of each."""
        centre, ends = self._centres[place.centre], ends + trail(place.centre)
        first = self.edges.searchsorted(starts + SLACK * ends, side="right") - 1
        stop = np.maximum(first + 1, self.edges.searchsorted(ends - SLACK * ends))
        level = np.log2(stop - first).astype(int)
        centre.levels, centre.table = max(centre.levels, int(level.max(initial=0)) + 1), None
        row = level * len(centre.rows) + centre.rows[place.held]
        return row * (len(self.edges) - 1) + np.array([first, stop - 2**level])

    def room(self, centre: WorkCentre, stretches: np.ndarray) -> np.ndarray:
        """The most units that each run could have, in any of the peers. It may pass the capacity."""
        left, right = self._centres[centre].least_of_stretches().take(stretches, axis=1).swapaxes(0, 1)
        by_peer = np.minimum(left, right)
        return by_peer[0] if len(by_peer) == 1 else by_peer.max(axis=0)

    def snuggest(self, placement: Placement) -> Placement | None:
        """In that one of the peers with room which is the busiest at and around its time, if any has room."""
        place, start, end, units, pattern, _ = placement
        if (
            self.limits_readings
            and (self.readings_left - units * self._read_on(pattern, start)).min() < -1e-9
        ):
            return None
        centre, cells = self._centres[place.centre], self._between(start, end + trail(place.centre))
        room = centre.room[:, centre.rows[place.held]]
        has_room = room[:, cells.start : max(cells.stop, cells.start + 1)].min(axis=1) >= units
        if len(centre.peers) == 1:
            return placement if has_room[0] else None
        around = room[:, max(0, cells.start - NEIGHBOURHOOD) : cells.stop + NEIGHBOURHOOD]
        peer = int(np.where(has_room, (around < centre.whole).sum(axis=1), -1).argmax())
        in_peer = Place(centre.peers[peer], place.held, place.earliest)
        return Placement(in_peer, start, end, units, pattern) if has_room[peer] else None
