"""A control file of Hector's is answered with the command that does the same."""

import shlex

import pytest

from gmwmx_jax.cli import _parse
from gmwmx_jax.gnss.settings import Settings

FILES = "DataFile  A B.mom\nDataDirectory obs\nPhysicalUnit mm\ninterpolate no\nuseRMLE yes\n"


@pytest.mark.parametrize(
    ("settings", "options", "lacking"),
    [
        (
            "NoiseModels GGM White\nGGM_1mphi 6.9e-06\nScaleFactor 1000\nseasonalsignal yes\n",
            "--unit m --noise white+powerlaw --method mle --periods 365.25 --keep-outliers",
            "",
        ),
        (
            "NoiseModels VaryingAnnual ARMA\nAR_p 2\nDegreePolynomial 2\nestimateoffsets no\n",
            "--unit mm --noise 'arma(2,0)' --method mle --periods none --degree 2 --keep-outliers",
            "NoiseModels VaryingAnnual; estimateoffsets no",
        ),
        (
            "NoiseModels GGM AR1\nkappa_fixed -1\nphi_ar1_fixed 0.3\nIQ_factor 3\nOdd 1\n",
            "--unit mm --noise 'ggm(d=0.5)+ar1(phi=0.3)' --method mle --periods none",
            "Odd 1",
        ),
    ],
)
def test_the_command_is_printed_with_what_it_lacks(tmp_path, run, settings, options, lacking):
    (tmp_path / "estimatetrend.ctl").write_text(FILES + settings)
    code, out, said = run("fit", tmp_path / "estimatetrend.ctl")
    assert code == 2 and out == f"gmwmx fit 'obs/A B.mom' {options}\n"
    assert said.partition("no counterpart: ")[2].strip() == lacking
    assert Settings(_parse(shlex.split(out)[1:]).noise).models
