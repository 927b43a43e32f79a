"""A client from openapi-python-client. Run it as: python generated.py http://127.0.0.1:8000 counts.csv"""

import sys
from pathlib import Path

from epigas_client import Client
from epigas_client.api.datasets import upload_dataset
from epigas_client.api.jobs import forecast, simulate
from epigas_client.api.scenarios import solve
from epigas_client.api.tables import get_job_result_csv
from epigas_client.models import CountForecastRequest, Problem, Scenario, SimulationRequest, Sir
from epigas_client.types import File

client, model = Client(sys.argv[1]), Sir(kind="sir", r0=2.5, infectious_period=5)
scenario = Scenario(model=model, population=1000)
print("R0", solve.sync(client=client, body=scenario).summary.r0)

# A job. `wait` gives its result in the same answer; after that, ask get_job until it has ended.
job = simulate.sync(client=client, body=SimulationRequest(scenario=scenario, runs=100), wait=60)
print("runs", job.result.runs)

# From a file to a forecast, as CSV.
with Path(sys.argv[2]).open("rb") as file:
    dataset = upload_dataset.sync(client=client, body=File(file), filename="counts.csv")
job = forecast.sync(client=client, body=CountForecastRequest(dataset=dataset.id, quantiles=[0.5]), wait=60)
print("columns", get_job_result_csv.sync(job.id, client=client).splitlines()[0])

# An error is returned, not raised.
problem = solve.sync(client=client, body=Scenario(model=model, population=-1))
assert isinstance(problem, Problem)
print("error at", problem.errors[0].pointer)
