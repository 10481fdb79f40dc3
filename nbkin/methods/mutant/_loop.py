"""Adaptive sampling: choose states, simulate, update, and repeat."""

from __future__ import annotations

import dataclasses

import numpy as np

from nbkin.core._progress import progress
from nbkin.core._records import record
from nbkin.core._types import Array
from nbkin.methods.mutant._input import joint_labels
from nbkin.methods.mutant._posterior import Posterior
from nbkin.methods.mutant._samplers import Sampler
from nbkin.methods.mutant._scores import Scorer
from nbkin.methods.mutant._starts import StartPicker


@record
class History:
    """What a sampling loop did. States are positions in the result's labels."""

    sampler: str
    #: The mutant's counts before the first step.
    start: Array
    #: The state that each step began in, and its score at the time.
    chosen: Array
    scores: Array
    #: Rows of (step, from, to) for each transition, and what each counts for.
    transitions: Array
    weights: Array

    def counts(self, steps: int) -> Array:
        """The mutant's counts after `steps` steps, among the states known by then."""
        done = self.transitions[:, 0] < steps
        _, rows, columns = self.transitions[done].T
        size = max(len(self.start), rows.max(initial=0) + 1, columns.max(initial=0) + 1)
        counts = np.pad(self.start, (0, size - len(self.start)))
        np.add.at(counts, (rows, columns), self.weights[done])
        return counts

    def until(self, steps: int) -> History:
        """The first `steps` steps."""
        done = self.transitions[:, 0] < steps
        return dataclasses.replace(
            self,
            chosen=self.chosen[:steps],
            scores=self.scores[:steps],
            transitions=self.transitions[done],
            weights=self.weights[done],
        )


def sample(
    posterior: Posterior,
    labels: Array,
    sampler: Sampler,
    picker: StartPicker,
    policy: str,
    steps: int,
    batch: int,
) -> tuple[Array, History]:
    """Run the loop, which changes `posterior`. Return the labels, with new ones, and the log."""
    start, names = posterior.counts.copy(), labels.tolist()
    positions = {label: i for i, label in enumerate(names)}
    scorer = Scorer(posterior, policy)
    chosen: list[int] = []
    scores: list[float] = []
    log: list[tuple[int, int, int, float]] = []

    def position(label: object) -> int:
        nonlocal labels
        if label not in positions:
            labels = joint_labels(labels, np.array([label]))
            positions[label] = len(names)
            names.append(label)
        return positions[label]

    with progress(steps, "sampling") as advance:
        while len(chosen) < steps:
            first = len(log)
            for state in scorer.batch(min(batch, steps - len(chosen))):
                for origin, end, count in sampler.run(picker.next(state, names[state])):
                    log.append((len(chosen), position(origin), position(end), count))
                chosen.append(state)
                scores.append(scorer.scores[state])
                advance(1)
            updated = _updated(posterior, len(names), [entry[1:] for entry in log[first:]])
            if updated is posterior:
                scorer.refresh(sorted({entry[1] for entry in log[first:]}))
            else:
                posterior, scorer = updated, Scorer(updated, policy)
    table = np.array(log).reshape(-1, 4)
    return labels, History(
        sampler=sampler.description,
        start=start,
        chosen=np.array(chosen, dtype=np.int32),
        scores=np.array(scores),
        transitions=table[:, :3].astype(np.int32),
        weights=table[:, 3],
    )


def _updated(posterior: Posterior, size: int, seen: list[tuple[int, int, float]]) -> Posterior:
    """Add transitions in place; but one never seen before changes which states connect."""
    wild, counts = posterior.wild, posterior.counts
    familiar = size == len(wild) and all(wild[i, j] + counts[i, j] > 0 for i, j, _ in seen)
    if familiar and (len(seen) < 2 or not posterior.shared):
        for transition in seen:
            posterior.observe(*transition)
        return posterior
    wild, counts = (np.pad(matrix, (0, size - len(matrix))) for matrix in (wild, counts))
    for row, column, count in seen:
        counts[row, column] += count
    return Posterior(wild, counts, posterior.assumptions)
