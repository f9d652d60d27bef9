from dataclasses import dataclass, replace

import numpy as np
import pytest
import sqlalchemy as sa

from app.formats import Cells, Dim, Reading, SparseCells, to_array
from app.formats.labelled.observations import to_observations
from app.store import InvalidError, NotFoundError, TooBigError, UnavailableError, bundles, codec
from app.store import models as tables
from solvers import Censored
from tensorfill.reading.model import Layout
from tests.support.problems import noise
from tests.support.stored import OWNER, age, count, is_empty, labelled, listed, stored_bytes

LARGE = (130, 100, 100)


@pytest.mark.parametrize("size", [1, 7, 8, 9, 1000, 4099])
def test_every_layout_gives_back_the_same_bits(size):
    random, layouts = np.random.default_rng(size), set()
    for share in (0, 0.01, 0.3, 0.99, 1):
        values = random.choice([0.0, -0.0, 5e-324, 1.7e308, np.pi], size)
        cells = np.where(random.random(size) < share, values, np.nan)
        data = codec.encode(cells)
        layouts.add(data[0])
        assert codec.decode(data, size).tobytes() == cells.tobytes()
        assert len(data) <= 1 + min(8 * size, 12 * np.isfinite(cells).sum())
    assert size < 1000 or layouts == {codec.DENSE, codec.MASKED, codec.LISTED}


def test_the_stored_layouts_never_change():
    one = "000000000000f03f"
    for layout, size in ((f"01{one}", 1), (f"0280{one}", 8), (f"0300000000{one}", 64)):
        cells = codec.decode(bytes.fromhex(layout), size)
        np.testing.assert_array_equal(cells, [1] + [np.nan] * (size - 1))
    assert bundles.CHUNK_CELLS == 262_144
    lists = {
        f"04 0700000000000000 02000000 {one} {one}": [7, 9],
        f"05 0700000000000000 0700000001000000 {one} {one}": [7, 7 + 2**32],
    }
    for layout, positions in lists.items():
        assert codec.encode_list(np.array(positions), np.ones(2)) == bytes.fromhex(layout)
        assert [a.tolist() for a in codec.decode_list(bytes.fromhex(layout))] == [positions, [1, 1]]


def test_stretches_and_entries_read_only_their_chunks(backend):
    data = noise(LARGE)
    flat, chunk = data.ravel(), bundles.CHUNK_CELLS
    cells = backend.tensors.cells(backend.tensors.create(OWNER, labelled(data)))
    np.testing.assert_array_equal(to_array(cells), data)
    positions = np.random.default_rng(0).integers(flat.size, size=(30, 7))
    np.testing.assert_array_equal(cells.take(positions), flat[positions])

    backend.database.rows(tables.chunks.delete().where(tables.chunks.c.number == 2))
    np.testing.assert_array_equal(cells.read(chunk - 5, chunk + 5), flat[chunk - 5 : chunk + 5])
    np.testing.assert_array_equal(cells.take(np.array([flat.size - 1, 0])), flat[[-1, 0]])
    with pytest.raises(NotFoundError):
        cells.take(np.array([2 * chunk]))


def test_a_sparse_upload_stays_small(backend):
    cells = SparseCells((200, 300, 400), np.arange(1000) * 23_456, np.arange(1000.0))
    tensor = backend.tensors.create(OWNER, replace(labelled(), cells=cells, observed=1000))
    assert backend.database.scalar(sa.select(tables.bundles.c.size)) < 14_000
    assert backend.tensors.cells(tensor).take(np.array([999 * 23_456]))[0] == 999


@pytest.mark.parametrize("shape", [(2000, 300, 50), (10**6, 10**6, 10**6)])
def test_a_list_of_cells_takes_room_by_its_length_and_reads_as_any_other(backend, shape):
    given = listed(shape, 40_000)
    positions, values = given.cells.positions, given.cells.values
    cells = backend.tensors.cells(backend.tensors.create(OWNER, given))
    assert stored_bytes(backend) < 16.1 * given.observed
    assert cells.chunk_count == 3
    observations = to_observations(shape, cells.entries(), given.observed)
    assert (np.ravel_multi_index(observations.indices.T, shape) == positions).all()
    assert (observations.values == values).all()

    asked = np.r_[0, positions[::-1], positions[:-1] + 1, np.prod(shape) - 1]
    known = dict(zip(positions.tolist(), values.tolist(), strict=True))
    np.testing.assert_array_equal(
        cells.take(asked), [known.get(at, np.nan) for at in asked.tolist()]
    )
    for start in (0, positions[16_384] - 5000, positions[16_384], np.prod(shape) - 10):
        stretch = start, start + 10_000
        np.testing.assert_array_equal(cells.read(*stretch), given.cells.read(*stretch))


def test_limits_and_the_upload_are_kept_counted_and_deleted(open_backend, tmp_path):
    backend, content = open_backend(max_stored_bytes="8MB"), np.random.default_rng(0).bytes(5 << 20)
    (tmp_path / "file").write_bytes(content)
    limits = Censored(np.array([[0, 1, 2]]), np.array([-np.inf]), np.array([0.5]))
    given = replace(labelled(), censored=limits, upload=tmp_path / "file")
    tensor = backend.tensors.create(OWNER, given)
    np.testing.assert_equal(vars(backend.tensors.censored(tensor)), vars(limits))
    assert b"".join(backend.tensors.upload(tensor)) == content
    with bundles.Bundle(backend.database, tensor.bundle).open("upload") as file:
        file.seek(-(3 << 20) - 5, 2)
        assert file.read(3 << 20) == content[-(3 << 20) - 5 : -5]
    with pytest.raises(TooBigError):
        backend.tensors.create(OWNER, given)
    backend.tensors.delete(OWNER, tensor.id)
    assert is_empty(backend)


def test_labels_stay_as_typed_and_out_of_listings(backend):
    dims = [Dim(name="a\0'", labels=["007", 7, 7.5]), Dim(name="é", labels=["NA", "\0"])]
    reading = Reading(format="csv", layout=Layout(columns=["a", "é"]))
    given = replace(labelled(np.ones((3, 2))), dims=dims, reading=reading)
    created = backend.tensors.create(OWNER, given, name="x\0.csv")
    assert backend.tensors.get(OWNER, created.id) == created
    assert (created.dims, created.reading, created.name) == (dims, reading, "x\0.csv")
    [listed] = backend.tensors.page(OWNER).items
    assert listed.dims == [Dim(name=dim.name) for dim in dims]


def test_pages_cover_an_owners_tensors_once_even_with_equal_times(backend):
    ids = {backend.tensors.create("ann", labelled(np.ones((2, 2)))).id for _ in range(7)}
    foreign = backend.tensors.create("bob", labelled(np.ones((2, 2))))
    backend.database.rows(tables.tensors.update().values(created_at=1e9 + 0.1))
    pages = [backend.tensors.page("ann", limit=3)]
    while cursor := pages[-1].next_cursor:
        pages.append(backend.tensors.page("ann", limit=3, cursor=cursor))
    assert sorted(tensor.id for page in pages for tensor in page.items) == sorted(ids)
    for tensor_id in (foreign.id, "\0", "' OR ''='"):
        with pytest.raises(NotFoundError):
            backend.tensors.get("ann", tensor_id)
    with pytest.raises(InvalidError):
        backend.tensors.page("ann", cursor="é")


@dataclass
class Interrupted:
    """Cells that call `meanwhile` once some of them are in the database."""

    cells: Cells
    meanwhile: object
    shape = LARGE

    def read(self, start, stop):
        if start == 4 * bundles.CHUNK_CELLS:
            self.meanwhile()
        return self.cells.read(start, stop)


def interrupted(meanwhile):
    tensor = labelled(np.ones(LARGE))
    return replace(tensor, cells=Interrupted(tensor.cells, meanwhile))


def test_an_upload_that_fails_halfway_leaves_nothing(backend):
    def fail():
        assert count(backend, "chunks") > 0
        assert backend.tensors.page(OWNER).items == []
        raise OSError

    with pytest.raises(OSError):
        backend.tensors.create(OWNER, interrupted(fail))
    assert is_empty(backend)


def test_the_sweep_spares_a_live_upload_and_a_swept_one_is_never_attached(backend):
    def sweep(after):
        age(backend, tables.bundles.c.expires_at, after)
        backend.removal.free_space()

    with pytest.raises(UnavailableError):
        backend.tensors.create(OWNER, interrupted(lambda: sweep(after=3600)))
    assert is_empty(backend)
    tensor = backend.tensors.create(OWNER, interrupted(lambda: sweep(after=0)))
    sweep(after=3600)
    assert to_array(backend.tensors.cells(tensor)).all()


def test_stored_bytes_are_limited_for_each_owner_and_freed_by_deleting(open_backend):
    backend, tensor = open_backend(max_stored_bytes="15MB"), labelled(np.ones(LARGE))
    first = backend.tensors.create("ann", tensor)
    with pytest.raises(TooBigError, match=r"15,000,000.*TENSORFILL_MAX_STORED_BYTES"):
        backend.tensors.create("ann", tensor)
    assert count(backend, "bundles") == 1
    backend.tensors.create("bob", tensor)
    backend.tensors.delete("ann", first.id)
    backend.tensors.create("ann", tensor)
