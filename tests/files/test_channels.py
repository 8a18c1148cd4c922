"""Channel files as NumPy, MATLAB and Octave write them."""

import io
import itertools
import struct
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from irspnc import InputError
from irspnc.files import read_channels
from irspnc.files.channels import snr_warning
from irspnc.model import Cascade

OCTAVE = Path(__file__).parent / "octave"


def draw(elements=5, realisations=3, antennas=2):
    """H, G and D as SimRIS lays them out."""
    rng = np.random.default_rng(1)
    shapes = {"H": (elements, 2), "G": (antennas, elements), "D": (antennas, 2)}
    return {
        name: rng.normal(size=(*shape, realisations)) + 1j * rng.normal(size=(*shape, realisations))
        for name, shape in shapes.items()
    }


def assert_is_channel(cascade, H, G, D, tolerance=1e-12):
    """Compares with G diag(v) H + D, written out for each realisation."""
    v = np.exp(1j * np.arange(1, len(H) + 1))
    expected = [G[..., k] @ np.diag(v) @ H[..., k] + D[..., k] for k in range(H.shape[2])]
    assert cascade.fades == len(expected)
    np.testing.assert_allclose(cascade.effective(v), expected, atol=tolerance)


def save_v73(path, variables):
    """MATLAB's layout: HDF5 behind a 512-byte header, axes reversed, complex as a record."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            stored = np.empty(values.T.shape, [("real", "f8"), ("imag", "f8")])
            stored["real"], stored["imag"] = values.T.real, values.T.imag
            dataset = file.create_dataset(name, data=stored, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
        file.create_group("#refs#")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_npz(path, variables, save=np.savez):
    with path.open("wb") as file:
        save(file, **variables)


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


WRITERS = {
    "npz": save_npz,
    "compressed npz": lambda path, variables: save_npz(path, variables, np.savez_compressed),
    "v5": savemat,
    "v7": lambda path, variables: savemat(path, variables, do_compression=True),
    "v7.3": save_v73,
    "h5py": save_hdf5,
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(variables, names=None, writer="npz"):
        WRITERS[writer](tmp_path / "channels.mat", variables)
        return read_channels(tmp_path / "channels.mat", names)

    return write_and_read


@pytest.mark.parametrize("writer", WRITERS)
def test_every_format_gives_the_channel_of_the_formula(read, writer):
    links = draw()
    assert_is_channel(read({"extra": np.ones((7, 1)), **links}, writer=writer), **links)


def ramp(offset, *shape):
    k = np.arange(1, np.prod(shape) + 1).reshape(shape, order="F")
    return k / 8 + 1j * (offset - k) / 16


@pytest.mark.parametrize("name", ["text", "v6", "v7", "hdf5"])
def test_a_workspace_saved_by_octave_is_read(name):
    cascade = read_channels(OCTAVE / f"{name}.mat")
    assert_is_channel(cascade, ramp(1, 3, 2, 4), ramp(2, 2, 3, 4), ramp(3, 2, 2, 4))


@pytest.mark.parametrize("name", ["one_text", "one_v7"])
def test_one_realisation_may_be_single_real_or_diagonal(name):
    cascade = read_channels(OCTAVE / f"{name}.mat")
    assert_is_channel(cascade, ramp(1, 3, 2, 1), ramp(2, 2, 3, 1).real, 2 * np.eye(2)[..., None])


@pytest.mark.parametrize("name", ["blocked_text", "blocked_v7", "blocked_hdf5"])
def test_an_empty_direct_path_is_blocked(name):
    cascade = read_channels(OCTAVE / f"{name}.mat")
    assert_is_channel(cascade, ramp(1, 3, 2, 4), ramp(2, 2, 3, 4), np.zeros((2, 2, 4)))


def test_octave_text_survives_windows(tmp_path):
    text = (OCTAVE / "text.mat").read_text()
    (tmp_path / "text.mat").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    cascade = read_channels(tmp_path / "text.mat")
    assert_is_channel(cascade, ramp(1, 3, 2, 4), ramp(2, 2, 3, 4), ramp(3, 2, 2, 4))


@pytest.mark.parametrize("direct", [None, 0, np.zeros((2, 2)), np.zeros((2, 2, 3))])
def test_a_direct_path_left_out_or_zero_is_blocked(read, direct):
    links = draw()
    variables = {"H": links["H"], "G": links["G"]} | ({} if direct is None else {"D": direct})
    assert_is_channel(read(variables), links["H"], links["G"], np.zeros((2, 2, 3)))


def test_a_direct_path_under_another_name_is_pointed_out(read, caplog):
    links = draw()
    read({"H": links["H"], "G": links["G"], "Hd": links["D"]})
    assert "taken as blocked" in caplog.text


@pytest.mark.parametrize(
    "names", ["h g d", "Hui Hir Hur", "HUI hir H_ur", "to_surface from_surface direct"]
)
def test_the_usual_names_work_in_any_case(read, names):
    links = draw()
    assert_is_channel(read(dict(zip(names.split(), links.values(), strict=True))), **links)


def test_the_papers_names_win_over_its_other_letters(read):
    links = draw()
    workspace = dict(zip(("Hui", "Hir", "Hur"), links.values(), strict=True))
    workspace |= {"H": np.eye(2), "G": np.eye(2), "D": [[1, 1], [1, -1]]}
    assert_is_channel(read(workspace), **links)


def test_other_names_are_given_by_option(read):
    links = draw()
    variables = dict(zip(("up", "down", "los"), links.values(), strict=True))
    with pytest.raises(InputError, match=r"up \(5 x 2 x 3\).*--channel-names"):
        read(variables)
    assert_is_channel(read(variables, "up, down, los"), **links)


@pytest.mark.parametrize(
    ("elements", "realisations", "antennas"),
    [size for size in itertools.product((1, 2, 4), (1, 2, 4), (1, 2, 4)) if size[:2] != (2, 2)],
)
@pytest.mark.parametrize("axis", [0, 2])
def test_realisations_first_or_last_are_never_misread(read, elements, realisations, antennas, axis):
    links = draw(elements, realisations, antennas)
    assert_is_channel(read({k: np.moveaxis(v, 2, axis) for k, v in links.items()}), **links)


def test_shapes_that_do_not_settle_the_order_are_refused_until_it_is_given(read):
    links = draw(elements=2, realisations=2)
    with pytest.raises(InputError, match=r"H \(2 x 2 x 2\).*H:esr,G:aer,D:asr"):
        read(links)
    assert_is_channel(read(links, "H:esr,G:aer,D:asr"), **links)


def test_one_transposed_hop_is_settled_by_its_shape(read):
    links = draw()
    assert_is_channel(read(links | {"G": links["G"].swapaxes(0, 1)}), **links)


def test_a_square_direct_path_beside_two_transposed_hops_is_not_guessed(read):
    links = draw()
    reversed_axes = {name: values.T for name, values in links.items()}
    with pytest.raises(InputError, match="do not settle"):
        read(reversed_axes)
    assert_is_channel(read(reversed_axes, "H,G,D:rsa"), **links)


def test_a_fixed_hop_serves_every_realisation(read):
    links = draw()
    fixed = links["G"][..., :1]
    cascade = read(links | {"G": fixed[..., 0]})
    assert_is_channel(cascade, **links | {"G": fixed.repeat(3, axis=2)})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"G": np.ones((2, 6, 3))}, r"H \(5 x 2 x 3\), G \(2 x 6 x 3\).*do not fit"),
        ({"H": np.ones((5, 4, 3))}, "2 sources"),
        ({"D": 1.5}, "do not fit"),
        ({"H": np.ones((5, 2, 3, 2))}, "do not fit"),
        ({"H": np.full((5, 2, 3), np.nan)}, r"NaN or infinity, first at \(1, 1, 1\)"),
        ({"H": np.full((5, 2, 3), 1e200)}, "rescale"),
        ({"H": "text"}, "not an array of numbers"),
        ({"H": np.ones((0, 2)), "G": np.ones((2, 0)), "D": 0}, "empty"),
        ({"H": np.ones((70_000, 2)), "G": np.ones((2, 70_000)), "D": 0}, "limit is 65536"),
    ],
)
def test_bad_channels_are_refused_with_the_cause(read, change, cause):
    with pytest.raises(InputError, match=cause):
        read(draw() | change)


@pytest.mark.parametrize(("name", "fix"), [("binary", "-v7"), ("struct", "save -struct")])
def test_other_ways_of_saving_are_told_the_right_one(name, fix):
    with pytest.raises(InputError, match=fix):
        read_channels(OCTAVE / f"{name}.mat")


class LeavesAMark:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_pickles_are_never_loaded(read, tmp_path):
    links, pickled = draw(), np.array([LeavesAMark(tmp_path / "mark")])
    assert_is_channel(read(links | {"settings": pickled}), **links)
    with pytest.raises(InputError, match="never loaded"):
        read(links | {"H": pickled})
    assert not (tmp_path / "mark").exists()


def test_hdf5_links_to_other_files_are_not_followed(tmp_path):
    save_hdf5(tmp_path / "other.h5", draw())
    links = draw() | {"H": h5py.ExternalLink(str(tmp_path / "other.h5"), "H")}
    save_hdf5(tmp_path / "channels.h5", links)
    with pytest.raises(InputError, match="a link"):
        read_channels(tmp_path / "channels.h5")


def claim_npz(path, shapes):
    with zipfile.ZipFile(path, "w") as archive:
        for name, shape in shapes.items():
            header = io.BytesIO()
            about = {"descr": "<c16", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(header, about)
            archive.writestr(f"{name}.npy", header.getvalue())


def claim_v7(path, shapes):
    content = b"MATLAB 5.0".ljust(124) + b"\x00\x01IM"
    for name, shape in shapes.items():
        fields = struct.pack("<4I 2I3I4x HH4s", 6, 8, 6, 0, 5, 12, *shape, 1, 1, name.encode())
        packed = zlib.compress(struct.pack("<2I", 14, len(fields)) + fields)
        content += struct.pack("<2I", 15, len(packed)) + packed
    path.write_bytes(content)


def claim_hdf5(path, shapes):
    with h5py.File(path, "w") as file:
        for name, shape in shapes.items():
            file.create_dataset(name, shape, "c16", chunks=True)


def claim_octave(path, shapes):
    entry = "# name: {}\n# type: matrix\n# ndims: 3\n {} {} {}\n 0\n"
    path.write_text("".join(entry.format(name, *shape) for name, shape in shapes.items()))


@pytest.mark.parametrize("claim", [claim_npz, claim_v7, claim_hdf5, claim_octave])
@pytest.mark.parametrize("realisations", [1000, 10**6])
def test_a_huge_claim_is_refused_before_any_memory_is_spent(tmp_path, claim, realisations):
    claim(tmp_path / "huge.mat", {"H": (60_000, 2, realisations), "G": (2, 60_000, realisations)})
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="past the limit"):
            read_channels(tmp_path / "huge.mat")
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_a_hopeless_snr_is_met_with_one_that_serves():
    # Four paths of 1e-5 in phase at two antennas: 2 (4e-5)^2 is -85 dB.
    cascade = Cascade(np.zeros((1, 2, 2)), np.full((1, 4, 2, 2), 1e-5))
    warning = snr_warning(cascade, 10)
    assert "-85 dB" in warning
    assert warning.endswith("--snr 97")
    assert snr_warning(cascade, 97) is None


@pytest.mark.parametrize("writer", [*WRITERS, "octave"])
def test_a_damaged_file_is_read_or_refused_in_one_line(tmp_path, writer):
    path, rng = tmp_path / "channels.mat", np.random.default_rng(7)
    if writer == "octave":
        path.write_bytes((OCTAVE / "text.mat").read_bytes())
    else:
        WRITERS[writer](path, draw())
    whole, refusals = path.read_bytes(), []
    original = read_channels(path)
    for trial in range(150):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[rng.integers(len(whole), size=trial % 4)] = rng.integers(256)
        path.write_bytes(damaged[: None if trial % 4 else rng.integers(len(whole))].tobytes())
        try:
            cascade = read_channels(path)
        except InputError as error:
            refusals.append(str(error))
        else:
            assert np.isfinite(cascade.reflected).all()
            if writer in ("npz", "compressed npz", "v7"):  # these carry checksums
                np.testing.assert_array_equal(cascade.reflected, original.reflected)
    assert len(refusals) > 30
    assert all(str(path) in line and "\n" not in line for line in refusals)
