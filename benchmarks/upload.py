"""The time and memory that a file of 2 million rows takes, and how solves fare meanwhile."""

import datetime
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from tests.support.stack import running


def table():
    rng = np.random.default_rng(1)
    days = [str(datetime.date(2020, 1, 1) + datetime.timedelta(day)) for day in range(640)]
    counts = rng.poisson(30, (3125, len(days))).cumsum(axis=1).T.tolist()
    rows = (
        f"{day},County {i % 1900},State {i // 60},{1000 + i},{n},{n // 50}\n"
        for day, row in zip(days, counts, strict=True)
        for i, n in enumerate(row)
    )
    return ("date,county,state,fips,cases,deaths\n" + "".join(rows)).encode()


if __name__ == "__main__":
    body, answers = table(), []
    pieces = (body[first : first + 65_536] for first in range(0, len(body), 65_536))
    with tempfile.TemporaryDirectory() as folder, running(Path(folder), workers=1) as stack:
        api = stack.child("api")
        upload = threading.Thread(target=lambda: answers.append(stack.http.post("/v1/datasets", content=pieces)))
        began, waits, memory = time.perf_counter(), [], 0
        upload.start()
        while upload.is_alive():
            asked = time.perf_counter()
            stack.http.post(
                "/v1/solve", json={"model": {"kind": "sir", "r0": 2, "recovery_rate": 0.2}, "population": asked}
            )
            waits.append(time.perf_counter() - asked)
            with suppress(psutil.NoSuchProcess):
                memory = max(memory, sum(each.memory_info().rss for each in (api, *api.children())))
            time.sleep(0.02)
        seconds, dataset = time.perf_counter() - began, answers[0].json()
        began = time.perf_counter()
        stack.http.get(f"/v1/datasets/{dataset['id']}/series").raise_for_status()
        print(f"{dataset['files'][0]['rows']:,} rows, {len(body) / 1e6:.0f} MB: {seconds:.1f} s, {memory / 1e9:.2f} GB")
        print(f"slowest solve meanwhile: {max(waits) * 1e3:.0f} ms; total series: {time.perf_counter() - began:.2f} s")
