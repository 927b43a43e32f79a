"""Generated requests on every route find no 500 and no breach of the schema. EXAMPLES=500 makes a long run."""

import os
import subprocess

import pytest

from tests.support.stack import require_program, running

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


@pytest.mark.slow
@pytest.mark.timeout(0)
def test_no_500_and_no_breach_of_the_schema(tmp_path):
    examples = os.environ.get("EXAMPLES", "10")
    phases = "examples,fuzzing" if examples == "10" else "examples,coverage,fuzzing"
    with running(tmp_path, workers=1, max_job_seconds=2, max_immediate_seconds=2, max_output_cells=200_000) as stack:
        options = [f"--checks={CHECKS}", f"--max-examples={examples}", f"--phases={phases}", f"--seed={examples}"]
        options += [
            "--generation-database=none",
            "--suppress-health-check=all",
            "--request-timeout=90",
            "--warnings=off",
        ]
        command = [require_program("schemathesis"), "run", f"{stack.url}/openapi.json", *options]
        ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert ended.returncode == 0, "\n".join(
            line[:300] for line in (ended.stdout + ended.stderr).splitlines()[-150:]
        )
    assert [line for line in stack.output.splitlines() if '"level": "error"' in line] == []
