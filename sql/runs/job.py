"""A job: several results that are computed in rounds, and published together.

Its steps are a generator, which pauses wherever there are tiles that a client could share out.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from silvadb.analytics.errors import InputError
from silvadb.schema.database import Database
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey
from silvadb.sql.runs import engine
from silvadb.sql.runs.engine import Draft
from silvadb.sql.runs.products import find_product
from silvadb.sql.runs.runs import PLANNED, Result, Run, current_run


@dataclass(frozen=True)
class Step:
    """A step that is not `required` may be refused without ending the job."""

    result: Result
    title: str
    required: bool = True


@dataclass(frozen=True)
class Round:
    title: str
    runs: list[int]


Rounds = Iterator[Round]


@dataclass
class Job:
    db: Database
    staged: dict[str, Run] = field(default_factory=dict)
    """By subject, as they will be once published."""
    failures: dict[str, DataError] = field(default_factory=dict)
    """By subject."""
    refusals: list[DataError] = field(default_factory=list)
    """What the user must be told was not done."""
    published: list[str] = field(default_factory=list)
    """Their subjects."""
    locks: list[tuple[int, str]] = field(default_factory=list)
    """The advisory locks that it must keep while it is paused, with their mode."""
    _drafts: dict[str, tuple[Step, Draft]] = field(default_factory=dict)
    _unworked: list[str] = field(default_factory=list)

    def take_turn(self, survey: Survey, shared: bool = False) -> None:
        """An inventory or a refresh has the survey's results to itself. Single results share them."""
        self._lock("silva._load_lock('results', $1::text)", survey.name, shared)

    def stage(self, step: Step, whole: bool = False) -> None:
        """Plans the result, unless it is current and nothing that it may read is new."""
        result = step.result
        run = current_run(self.db, result.survey, result.product, result.label)
        if result.subject in self.staged or (not whole and run and self._holds(run, result)):
            return
        with self._attempt(step):
            draft = engine.resumed(self.db, engine.plan(self.db, result, whole))
            self._lock("silva._run_lock($1::bigint)", draft.run.run_id)
            self._drafts[result.subject] = step, draft
            self.staged[result.subject] = replace(draft.when_published, stale=False)
            self._unworked.append(result.subject)

    def hint(self, result: Result, **facts: object) -> None:
        """For the tiles of a result that was just staged, if it was. A hint changes no value shown."""
        if result.subject in self._unworked:
            self._drafts[result.subject][1].run.note(self.db, **{PLANNED: facts})

    def work(self) -> Rounds:
        """Pauses once. Whatever tiles are then still pending, it computes itself."""
        due, self._unworked = [self._drafts[subject] for subject in self._unworked], []
        query = "SELECT EXISTS (SELECT FROM silva.pending_tiles WHERE run_id = $1::bigint)"
        if busy := [(s, d) for s, d in due if self.db.value(query, d.run.run_id)]:
            titles = dict.fromkeys(step.title for step, _ in busy)
            yield Round(", ".join(titles), [draft.run.run_id for _, draft in busy])
        for step, draft in due:
            with self._attempt(step):
                engine.work_pending(self.db, draft.run)
            if step.result.subject in self._drafts and not find_product(draft.run.product).is_shown:
                self._publish(step, draft)

    def publish(self) -> None:
        """All in the present transaction, each after those that it reads."""
        for step, draft in list(self._drafts.values()):
            self._publish(step, draft)

    def complete(self) -> None:
        """Without a pause: for what reads the rows of results just published, to appear with them."""
        for _ in self.work():
            pass
        self.publish()

    def _holds(self, run: Run, wanted: Result) -> bool:
        if self.staged or run.stale or run.parameters != wanted.parameters:
            return False
        query = "SELECT version = silva.version() FROM silva.runs WHERE run_id = $1::bigint"
        return self.db.value(query, run.run_id)

    def _publish(self, step: Step, draft: Draft) -> None:
        with self._attempt(step):
            query = "SELECT inputs ?| $2::text[] FROM silva.runs WHERE run_id = $1::bigint"
            if self.db.value(query, draft.run.run_id, list(self.failures)):
                raise DataError("what it is made from could not be computed", "Mend that first.")
            del self.staged[step.result.subject]
            engine.publish(self.db, draft, self.published)
            del self._drafts[step.result.subject]
            self.published.append(step.result.subject)

    def _lock(self, key: str, parameter: object, shared: bool = False) -> None:
        mode = "_shared" if shared else ""
        query = f"SELECT key FROM {key} key, pg_advisory_xact_lock{mode}(key)"
        self.locks.append((self.db.value(query, parameter), mode))

    @contextmanager
    def _attempt(self, step: Step) -> Iterator[None]:
        if step.required:
            yield
            return
        try:
            with self.db.transaction():
                yield
        except (DataError, InputError) as error:
            subject = step.result.subject
            self.failures[subject] = DataError(str(error), error.hint)
            self.staged.pop(subject, None)
            if failed := self._drafts.pop(subject, None):
                engine.discard(self.db, failed[1].run)
