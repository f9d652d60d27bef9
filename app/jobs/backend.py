"""Everything behind the HTTP layer, wired together for one process."""

from typing import Self

from app.config import Config
from app.jobs import census
from app.jobs.broker import Broker
from app.jobs.census import Health, Statistics
from app.jobs.lifecycle import Lifecycle
from app.jobs.removal import Removal
from app.jobs.service import Jobs
from app.store import Database, Keys, Tensors, UnavailableError


class _DeletableTensors(Tensors):
    """Deleting a tensor concerns its jobs, of which the store knows nothing."""

    def __init__(self, database: Database, config: Config, removal: Removal) -> None:
        super().__init__(database, config)
        self._removal = removal

    def delete(self, owner: str, tensor_id: str, *, with_jobs: bool = False) -> None:
        self._removal.delete_tensor(owner, tensor_id, with_jobs=with_jobs)


class Backend:
    """Connects only when it is used. Safe to share between threads."""

    def __init__(self, config: Config, connections: int = 10) -> None:
        self.config = config
        self.database = Database(config.database, connections)
        self.broker = Broker(config)
        self.lifecycle = Lifecycle(self.database, self.broker, config)
        self.removal = Removal(self.database, self.broker, config)
        self.keys = Keys(self.database)
        self.tensors = _DeletableTensors(self.database, config, self.removal)
        self.jobs = Jobs(self.database, self.broker, config)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.broker.close()
        self.database.close()

    def health(self) -> Health:
        broker = self.broker.reachable()
        try:
            return Health(True, broker, *census.live_workers(self.database))
        except UnavailableError:
            return Health(False, broker, workers=0, slots=0)

    def statistics(self) -> Statistics:
        return census.statistics(self.database)
