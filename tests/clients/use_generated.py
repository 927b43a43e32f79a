"""Solve, run a job and read an error with a client from openapi-python-client."""

import sys

from epigas_client import Client
from epigas_client.api.jobs import get_job, simulate
from epigas_client.api.scenarios import solve
from epigas_client.models import Problem, Scenario, Simulation, SimulationRequest, Sir

client, model = Client(sys.argv[1]), Sir(kind="sir", r0=2.5, infectious_period=5)
scenario = Scenario(model=model, population=1000)
print(solve.sync(client=client, body=scenario).summary.r0)

job = simulate.sync(client=client, body=SimulationRequest(scenario=scenario, runs=100))
result = get_job.sync(job.id, client=client, wait=60).result
assert isinstance(result, Simulation)
print(result.runs)

problem = solve.sync(client=client, body=Scenario(model=model, population=-1))
assert isinstance(problem, Problem)
print(problem.errors[0].pointer)
