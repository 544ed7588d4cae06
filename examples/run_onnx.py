"""Decide with an exported policy, using nothing but ONNX Runtime and NumPy.

dtmarl export policy=pretrained out=paper.onnx
python examples/run_onnx.py paper.onnx
"""

import json
import os
import sys

import numpy as np

os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # or ONNX Runtime sends usage data
import onnxruntime


def made_up_snapshot(devices: int = 30, stations: int = 8) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    device_xy_m, station_xy_m = (rng.uniform(0, 1000, (n, 2)) for n in (devices, stations))
    distance_km = np.linalg.norm(device_xy_m[:, None] - station_xy_m, axis=2).clip(35) / 1000
    return {
        "station_xy_m": station_xy_m,
        "cpu_hz": rng.uniform(5e9, 20e9, stations),
        "capacity": np.full(stations, 10, np.int64),
        "device_xy_m": device_xy_m,
        "history_bits": rng.uniform(2e6, 8e6, devices),
        "update_bits": rng.uniform(1e5, 5e5, devices),
        "rate_bps": 20e6 * np.log2(1 + 0.39 * distance_km**-3.76),
        "twin_at": np.full(devices, -1, np.int64),
        "device_velocity_mps": np.zeros((devices, 2)),
    }


def main(path: str) -> None:
    session, snapshot = onnxruntime.InferenceSession(path), made_up_snapshot()
    inputs = {each.name: snapshot[each.name] for each in session.get_inputs()}
    hosts, access, twin = session.run(["hosts", "access", "twin"], inputs)
    answer = {"hosts": np.flatnonzero(hosts), "access": access, "twin": twin}
    print(json.dumps({name: each.tolist() for name, each in answer.items()}))


if __name__ == "__main__":
    main(sys.argv[1])
