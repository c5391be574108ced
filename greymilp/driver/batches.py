"""Cut requests into batches for workers, and solve a batch on one."""

from __future__ import annotations

import math
import pickle
import threading
import time
from collections import OrderedDict, deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from greymilp.arrays import Indices
from greymilp.budget import Budget, stops_on_ctrl_c
from greymilp.driver import local_worker
from greymilp.driver.requests import Request, Subject, Turns
from greymilp.results.outcomes import Outcomes
from greymilp.search.progress import Progress
from greymilp.settings import Settings, using

# A batch takes half of a worker's share of what waits, so batches shrink and all end together.
# The least one is a worker's share of the whole job, divided by one of these.
LINE_CUTS = 6  # few, since each part of a θ line grows a tree of its own
SCENARIO_CUTS = 32
SHORT_SECONDS = 0.05  # of work, below which a batch does not pay for its trip
LONG_SECONDS = 2.0  # beyond which a stop or a dead worker would lose too much
TREE_SECONDS = 4.0  # of work, below which a finer cut of a line costs more than it balances
KEPT_SUBJECTS = 4  # on a worker, which may serve several calls

Piece = tuple[int, Indices]  # a request's number, and the places of some of its points

_subjects: OrderedDict[str, Subject] = OrderedDict()  # on a worker, the last used last
_subjects_lock = threading.Lock()


class Backlog:
    """The points of a job that wait for their turn."""

    def __init__(self, subject: Subject, requests: Sequence[Request], is_limited: bool) -> None:
        self.subject, self.requests, self._is_limited = subject, requests, is_limited
        self._pieces = deque((k, np.arange(len(own.points))) for k, own in enumerate(requests))
        self._pieces = deque(piece for piece in self._pieces if len(piece[1]))
        self.total = self.waiting = sum(len(places) for _, places in self._pieces)

    def request(self, piece: Piece) -> Request:
        return self.requests[piece[0]].take(piece[1])

    def pop(self, most: float = math.inf) -> Piece:
        """Take the points of one call of the solver."""
        number, places = self._pieces.popleft()
        width = int(min(most, self.subject.width(self.requests[number], self._is_limited)))
        if width < len(places):
            self._pieces.appendleft((number, places[width:]))
        self.waiting -= len(places := places[:width])
        return number, places

    def put_back(self, pieces: Sequence[Piece]) -> None:
        self._pieces.extendleft(piece for piece in reversed(pieces) if len(piece[1]))
        self.waiting += sum(len(places) for _, places in pieces)

    def pop_batch(self, workers: int, pace: float | None) -> list[Piece]:
        """Take a worker's next pieces. `pace` is the seconds that a point takes, if known."""
        number, places = self._pieces[0]
        is_line = self.requests[number].is_line
        whole = len(places) if is_line else 1  # a line is cut only to balance the load
        least = self.total / (workers * (LINE_CUTS if is_line else SCENARIO_CUTS))
        if is_line:
            worth_a_tree = math.inf if pace is None else TREE_SECONDS / pace
            least = min(max(least, min(worth_a_tree, self.total / (2 * workers))), whole)
        size = max(self.waiting / (2 * workers), least)
        if is_line and whole <= 1.25 * size:  # so that no sliver is left
            size = max(size, whole)
        if pace is None:
            size = min(size, max(whole, self.total / (workers * SCENARIO_CUTS)))
        else:
            size = min(size, max(whole, LONG_SECONDS / pace))
            size = max(size, min(SHORT_SECONDS / pace, self.total / workers))
        batch = [self.pop(room := math.ceil(size))]
        while self._pieces and (room := room - len(batch[-1][1])) > 0:
            number, places = self._pieces[0]
            if self.requests[number].is_line and len(places) > room:
                break
            batch.append(self.pop(room))
        return batch


@dataclass(frozen=True, eq=False)
class Batch:
    """What a worker is sent."""

    key: str  # names the subject
    subject: Subject | bytes | None  # pickled for a process, and left out once that has it
    requests: list[Request]
    seconds: float  # that the requests share, from when the worker begins
    shortest_turn: float
    stop_time: float  # by the wall clock, which machines share
    settings: Settings
    stop_event: Any  # for a thread
    serial: int  # or else Dask would answer an equal batch from its memory


@dataclass(frozen=True, eq=False)
class Answer:
    found: list[Outcomes]  # for the first requests, or all
    seconds: float
    shortest_turn: float


def report_for_work() -> None:
    """Do nothing. A worker that has run this is up, and has imported the package."""


def solve_batch(batch: Batch) -> Answer | None:
    """Run on a worker. Return None if it lacks the subject."""
    if (subject := _subject_of(batch)) is None:
        return None
    began, turns, found = time.monotonic(), Turns(batch.shortest_turn), []
    waiting = sum(len(request.points) for request in batch.requests)
    with using(batch.settings), stops_on_ctrl_c(), local_worker.at_work() as is_dismissed:
        cancelled = is_dismissed if batch.stop_event is None else batch.stop_event.is_set
        budget = Budget(batch.stop_time - time.time(), cancelled)
        for request in batch.requests:
            left = min(batch.seconds - (time.monotonic() - began), budget.remaining())
            if left <= 0:
                break
            share, waiting = len(request.points) / waiting, waiting - len(request.points)
            seconds = max(share * left, turns.shortest) if batch.seconds < math.inf else math.inf
            found.append(turns.take(subject, request, seconds, budget, Progress()))
    return Answer(found, time.monotonic() - began, turns.shortest)


def _subject_of(batch: Batch) -> Subject | None:
    if isinstance(batch.subject, Subject):
        return batch.subject
    with _subjects_lock:
        if batch.key not in _subjects:
            if batch.subject is None:
                return None
            _subjects[batch.key] = pickle.loads(batch.subject)
        _subjects.move_to_end(batch.key)
        while len(_subjects) > KEPT_SUBJECTS:
            _subjects.popitem(last=False)
        return _subjects[batch.key]
