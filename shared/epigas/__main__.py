from epigas.cli.main import app

if __name__ == "__main__":  # a spawned worker process imports this too
    app(prog_name="epigas")
