"""A whole method in one file: the primal-dual hybrid gradient method of Chambolle and Pock, on shards."""

import numpy as np

from pdcut_dask.blocks.dealing import partition_of
from pdcut_dask.methods.method import Claim, Method, Step
from pdcut_dask.methods.protocol import Demand
from pdcut_dask.methods.shards import Each, Shards, ShardSolver
from pdcut_dask.model.history import History
from pdcut_dask.model.result import Status
from pdcut_dask.proof.check import Vectors


class Gradients(ShardSolver):
    def advance(self, iterate):
        lp, border = self.prepared.lp, self.prepared.border
        border.rows.sum(in_rows := abs(lp.matrix).sum(axis=1))
        border.columns.sum(in_columns := abs(lp.matrix).sum(axis=0))
        sigma, tau = 1 / in_rows.clip(1), 1 / in_columns.clip(1)
        x, y = iterate or (np.zeros(lp.columns), np.zeros(lp.rows))
        for _ in range(100):
            last, x = x, np.clip(x - tau * border.reduced_costs(lp.cost, y @ lp.matrix), *lp.bounds[2:])
            border.rows.sum(activity := lp.matrix @ (2 * x - last))
            y = sigma * (np.clip(activity - y / sigma, *lp.bounds[:2]) - (activity - y / sigma))
        return x, y

    def vectors(self, request, drops_dust):
        return self.prepared.restored(Vectors(*request), drops_dust)


class Tiny(Method):
    name = "tiny"

    def start(self):
        shape = self.driver.shape
        self.driver.connect(Demand(2))
        self.shards = Shards(self.driver, Gradients, partition_of(shape.problem, shape.sketches, 2))
        self.withholds, self.iterates = self.shards.prepare(), [None, None]
        return History([], ["left", "right"])

    def run(self):
        iterates = Each(lambda rank: self.iterates[rank])
        while True:
            reports = self.driver.iterate([self.shards.calls("advance", iterates)])
            self.iterates = [report.answer for report in reports[0]]
            judgement = self.driver.check(Claim(Status.OPTIMAL, self.shards.answer(iterates), polish=False))
            self.driver.record(Step(reports))
            if judgement:
                return judgement

    def state(self):
        return {
            f"{name}{rank}": v for rank in (0, 1) for name, v in zip("xy", self.iterates[rank], strict=True)
        }

    def restore(self, saved):
        self.iterates = [(saved.state[f"x{rank}"], saved.state[f"y{rank}"]) for rank in (0, 1)]


METHOD = Tiny
