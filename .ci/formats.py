"""Save one trial in each file format, and check that the command finds the same in them all.

It writes to the working folder. No library here can write ``.xls`` or ``.sas7bdat``.
"""

import json
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import rdata
from click.testing import CliRunner

import smartsim
from studies.cli import main

ODS_TYPE = "application/vnd.oasis.opendocument.spreadsheet"
ODS_SPACE = "urn:oasis:names:tc:opendocument:xmlns"


def write_ods(trial: pd.DataFrame, file: str) -> None:
    """Write the least that makes an OpenDocument spreadsheet."""

    def cell(value: str | float) -> str:
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string" office:string-value="{value}"/>'
        if np.isnan(value):
            return "<table:table-cell/>"
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    rows = [list(trial.columns), *trial.to_numpy().tolist()]
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mimetype", ODS_TYPE)
        archive.writestr(
            "META-INF/manifest.xml",
            f'<manifest:manifest xmlns:manifest="{ODS_SPACE}:manifest:1.0"/>',
        )
        archive.writestr(
            "content.xml",
            f'<office:document-content xmlns:office="{ODS_SPACE}:office:1.0" '
            f'xmlns:table="{ODS_SPACE}:table:1.0"><office:body><office:spreadsheet>'
            f'<table:table table:name="trial">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


WRITERS: dict[str, Callable[[pd.DataFrame, str], object]] = {
    "csv": lambda trial, file: trial.to_csv(file, index=False),
    "tsv": lambda trial, file: trial.to_csv(file, index=False, sep="\t"),
    "csv.gz": lambda trial, file: trial.to_csv(file, index=False),
    "csv.zip": lambda trial, file: trial.to_csv(file, index=False),
    "xlsx": lambda trial, file: trial.to_excel(file, index=False),
    "ods": write_ods,
    "parquet": lambda trial, file: trial.to_parquet(file),
    "rds": lambda trial, file: rdata.write_rds(file, trial),
    "rda": lambda trial, file: rdata.write_rda(file, {"trial": trial}),
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "zsav": lambda trial, file: pyreadstat.write_sav(trial, file, compress=True),
    "por": pyreadstat.write_por,
    "xpt": pyreadstat.write_xport,
}


def estimates(file: str, *flags: str) -> list[float]:
    """Run the command on a file, and return the regimes' estimates."""
    arguments = ["analyze", file, "--outcome", "Y", "--design", "design1", "--json", *flags]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    if result.exit_code or "Notice" in result.stderr:  # A step that fails may only give a notice.
        raise SystemExit(f"{file}: {result.stderr}")
    return [regime["estimate"] for regime in json.loads(result.stdout)["regimes"]]


def check() -> None:
    trial = smartsim.simulate("design1", 200, seed=1).astype(float)
    expected = smartsim.analyze(trial, "Y", design="design1").theta
    for suffix, write in WRITERS.items():
        file = f"trial.{suffix}"
        write(trial, file)
        np.testing.assert_allclose(estimates(file), expected, rtol=1e-8, err_msg=file)
        print(f"{file} gives the same estimates.")

    # These reach the other dependencies: formulas, the report, figures and workbooks.
    outputs = {"--report": "report.docx", "--plot": "forest.png", "--out": "tables.xlsx"}
    models = ["--covariates=O11", "--working-model=A1 * O11", "--working-model=A1 + A2 + O11"]
    estimates("trial.csv", *models, *(f"{flag}={file}" for flag, file in outputs.items()))
    for file in outputs.values():
        print(f"{file} has {Path(file).stat().st_size:,} bytes.")


if __name__ == "__main__":
    check()
