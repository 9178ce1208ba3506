"""A 4 × 8 board of ADAR1000s and a Pluto, through the class that `beamloop init` writes."""

import pytest

from beamloop.controller import Adaptive, train
from beamloop.controller.errors import InputError
from beamloop.emulator import Radio, Rays
from beamloop.emulator.kits.boards import Adar1000Kit
from beamloop.emulator.kits.iiod import DEVICE
from beamloop.lab.bench.templates import write_templates
from support.kits import bench_of, require_libiio

BOARD = {"carrier_hz": 10e9, "spacing_m": 0.015}
RAY = Rays(aod_cos=[0.3], aod_cross_cos=[-0.45], aoa_cos=[0.3], aoa_cross_cos=[-0.45], gains=[1])


@pytest.fixture
def board_class(tmp_path):
    require_libiio()
    return f"{write_templates('adar1000', tmp_path / 'bench.toml', {})[1]}:MyBoard"


def kit_of(transmits):
    bs, ms = Adar1000Kit.arrays(transmits=transmits)
    return Adar1000Kit(Radio(RAY, bs=bs, ms=ms, snr_db=0), transmits=transmits)


def written(kit):
    return {name for chip in kit.beamformers.chips for _, name, _ in chip.writes}


def pluto(uris, channels):
    options = {"uri": uris["sdr_uri"], "frequency_hz": 2.4e9, "channels": channels}
    return {"receiver": "pluto", "receiver_options": options}


@pytest.mark.slow
def test_receiving_takes_the_geometry_from_the_element_map(board_class):
    kit = kit_of(transmits=False)
    with kit.serve() as uris:
        options = BOARD | {"uri": uris["uri"], "chains": [[1, 2, 3, 4], [5, 6, 7, 8]]}
        ms = {"array": board_class, "array_options": options} | pluto(uris, [0, 1])
        with bench_of(bs={"array": "horn"}, ms=ms) as bench:
            path = train(bench, search=Adaptive()).paths[0]
    assert (bench.ms.rows, bench.ms.chains) == (4, 2)
    assert (path.aoa_cos, path.aoa_cross_cos) == pytest.approx((0.3, -0.45), abs=0.01)
    assert written(kit) == {"phase", "hardwaregain", "attenuation", "rx_load_spi"}


@pytest.mark.slow
def test_transmitting_touches_no_bias_and_ends_at_the_least_gain(board_class):
    kit = kit_of(transmits=True)
    with kit.serve() as uris:
        options = BOARD | {"uri": uris["uri"], "transmits": True}
        bs = {"array": board_class, "array_options": options}
        with bench_of(bs=bs, ms={"array": "horn"} | pluto(uris, [0])) as bench:
            path = train(bench, search=Adaptive()).paths[0]
            assert kit.beamformers.settings().amplitudes.max() == 1
    assert (path.aod_cos, path.aod_cross_cos) == pytest.approx((0.3, -0.45), abs=0.02)
    assert kit.beamformers.settings().amplitudes.max() < 0.003
    assert written(kit) == {"phase", "hardwaregain", "attenuation", "tx_load_spi"}


@pytest.mark.slow
def test_beam_memory_and_the_tdd_engine_are_cleared_but_bias_memory_is_named(board_class, caplog):
    kit = kit_of(transmits=False)
    kit.leave_as_scripts_do()
    kit.beamformers.chips[2].attributes[DEVICE]["bias_mem_enable"] = "1"
    with kit.serve() as uris:
        options = BOARD | {"uri": uris["uri"], "chains": [[1, 2, 3, 4], [5, 6, 7, 8]]}
        ms = {"array": board_class, "array_options": options} | pluto(uris, [0, 1])
        with bench_of(bs={"array": "horn"}, ms=ms) as bench:
            path = train(bench, search=Adaptive()).paths[0]
    assert (path.aoa_cos, path.aoa_cross_cos) == pytest.approx((0.3, -0.45), abs=0.01)
    assert {name for name in written(kit) if "enable" in name or "bias" in name} == {
        "beam_mem_enable",
        "sequencer_enable",
    }
    (warning,) = caplog.messages
    assert "csb1_chip3 takes its biases from memory" in warning


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chains": [[1, 2], [2, 3]]}, "chains must share out the device numbers"),
        ({"uri": ""}, "uri must name one device"),
        ({"transmits": True}, "must be made with transmits=False"),
        ({"chains": [[1, 2, 3, 4], [5, 6, 7, 8]]}, "one channel for each chain"),
    ],
)
def test_options_that_do_not_fit_are_named(board_class, options, message):
    with kit_of(transmits=False).serve() as uris:
        options = BOARD | {"uri": uris["uri"]} | options
        ms = {"array": board_class, "array_options": options} | pluto(uris, [0])
        with pytest.raises(InputError, match=message), bench_of(bs={"array": "horn"}, ms=ms):
            pass
