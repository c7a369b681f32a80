"""One part's dealings with the store: facts go there, and their certificates stay here."""

from __future__ import annotations

import secrets
from collections import OrderedDict
from collections.abc import Sequence

import numpy as np

from pdcut_dask.cuts.certificate import Certificate, add_to, size_of
from pdcut_dask.cuts.facts import Fact, Facts, Kind, Mix
from pdcut_dask.cuts.store import FactStore, Stamp
from pdcut_dask.model.arrays import Floats, Ints

CERTIFICATE_BYTES = 512 * 2**20
"""Past this size a part forgets its oldest certificates. An answer that needs one solves an LP instead."""


class StoreClient:
    def __init__(self, store: FactStore, run: str, width: int) -> None:
        self._store, self._run, self._width = store, run, width
        self._read = 0
        self._early: list[tuple[Stamp, bytes]] = []
        self._certificates: OrderedDict[int, Certificate] = OrderedDict()
        self._certificate_bytes, self.capacity = 0, CERTIFICATE_BYTES
        # Random, so that a rebuilt part never mistakes its predecessor's facts for its own.
        self._next_serial = secrets.randbits(62)
        self.begin((0, 0, 0))

    def begin(self, stamp: Stamp) -> None:
        """Start the task with this stamp."""
        self.stamp, self.published = stamp, np.zeros(len(Kind), int)

    def publish(self, facts: Sequence[Fact], owners: Sequence[int]) -> Facts:
        """Send the task's facts to the store. A task publishes once."""
        serials = np.array([self.remember(fact.certificate) for fact in facts], np.int64)
        table = Facts.of(facts, owners, serials, self._width)
        if len(table):
            self._store.append(self._run, self.stamp, table.to_bytes())
            self.published = np.bincount(table.kinds, minlength=len(Kind))
        return table

    def news(self) -> Facts:
        """Return the facts of earlier phases that were not returned before.

        Facts of the same phase wait, even if they have arrived, so that a run does not depend on timing.
        """
        fresh = self._store.since(self._run, self._read)
        self._read += len(fresh)
        entries = sorted(self._early + [((key[0], key[1], key[2]), data) for key, data in fresh])
        self._early = [entry for entry in entries if entry[0][:2] >= self.stamp[:2]]
        tables = [Facts.from_bytes(data) for key, data in entries if key[:2] < self.stamp[:2]]
        return Facts.join(tables) if tables else Facts.none(self._width)

    def second_reader(self) -> StoreClient:
        """Return a client whose `news` begin at the start, whatever this one has read."""
        return StoreClient(self._store, self._run, self._width)

    def rewind(self) -> None:
        """Make the next `news` return everything, for a master that is built anew."""
        self._read, self._early = 0, []

    def remember(self, certificate: Certificate) -> int:
        """Keep a certificate and return its serial number."""
        self._next_serial += 1
        self._certificates[self._next_serial] = certificate
        self._certificate_bytes += size_of(certificate)
        while self._certificate_bytes > self.capacity and len(self._certificates) > 1:
            self._certificate_bytes -= size_of(self._certificates.popitem(last=False)[1])
        return self._next_serial

    def forget(self, serials: Ints) -> None:
        for serial in serials.tolist():
            if serial in self._certificates:
                self._certificate_bytes -= size_of(self._certificates.pop(serial))

    def forget_all(self) -> bool:
        """Say whether that frees enough to be worth the LPs that make up for them."""
        if worthwhile := self._certificate_bytes > CERTIFICATE_BYTES / 100:
            self._certificates.clear()
            self._certificate_bytes = 0
        return worthwhile

    def combine(self, mix: Mix | None, size: int) -> Floats | None:
        """Return the weighted sum of certificates, or None if one is no longer here."""
        if mix is None:
            return None
        total = np.zeros(size)
        for serial, weight in zip(mix.serials.tolist(), mix.weights.tolist(), strict=True):
            if serial not in self._certificates:
                return None
            add_to(total, self._certificates[serial], weight)
        return total
