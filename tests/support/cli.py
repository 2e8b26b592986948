import json

from typer.testing import CliRunner

from gridfall.cli.main import app


def gridfall(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def as_json(*arguments, status=0):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    result = gridfall(*arguments, "--json")
    assert result.exit_code == status, result.stderr
    return json.loads(result.stdout, parse_constant=refuse)
