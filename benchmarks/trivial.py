"""The least that a FastAPI route can do, as the yardstick for /v1/solve."""

from fastapi import FastAPI

app = FastAPI()


@app.post("/trivial")
async def trivial(body: dict[str, int]) -> dict[str, int]:
    return body
