"""Converting between coordinate systems."""

import os
import socket

import pytest
from support import command

SAD69_TO_SIRGAS = """
import numpy, pyproj.network
from aedes_fem.geometry.frame import converted
print(*converted(numpy.array([[-43.2, -22.8]]), "EPSG:4618", "EPSG:31983")[0])
assert pyproj.network.is_network_enabled()
"""


def test_a_datum_is_converted_where_proj_is_told_to_use_a_network_that_is_down(tmp_path):
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        environment = os.environ | {
            "PROJ_NETWORK": "ON",
            "PROJ_NETWORK_ENDPOINT": f"http://127.0.0.1:{refusing.getsockname()[1]}",
            "PROJ_USER_WRITABLE_DIRECTORY": str(tmp_path),
            "no_proxy": "127.0.0.1",
        }
        out, _ = command(program=("-c", SAD69_TO_SIRGAS), env=environment)
    assert list(map(float, out.split())) == pytest.approx([684_715, 7_477_441], abs=2)
