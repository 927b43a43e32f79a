from epigas.cli.main import app

app(prog_name="epigas")
