import math

import numpy as np
import pytest

from kimpl import InputError, Parameters
from kimpl.city.parameters import parse_setting


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"backgound_level": 1}, "Did you mean 'background_level'"),
        ({"zzz": 1}, "Choose from background_level"),
        ({"theta": 0}, "above 0, or inf"),
        ({"theta": math.nan}, "above 0, or inf"),
        ({"bpr_beta": 0.5}, "1 or more"),
        ({"fare": math.inf}, "finite"),
        ({"fare": True}, "fare is True"),
        ({"fare": "3"}, "fare is '3'"),
        ({"frequencies": []}, "one or more"),
        ({"frequencies": [0, 2]}, "above 0"),
        ({"frequencies": 6}, "a list"),
    ],
)
def test_a_bad_parameter_is_refused_with_the_nearest_name_or_the_range(values, message):
    with pytest.raises(InputError, match=message):
        Parameters(**values)


def test_values_are_normalised_and_round_trip():
    parameters = Parameters(theta="inf", frequencies=np.array([12, 2, 2]), fare=np.int64(2))
    assert (parameters.theta, parameters.frequencies, parameters.fare) == (math.inf, (2, 12), 2)
    assert Parameters(**parameters.to_dict()) == parameters


def test_settings_are_read_as_toml():
    assert parse_setting("theta = inf") == ("theta", math.inf)
    assert parse_setting("frequencies=[2,6],[4]", many=True) == ("frequencies", [[2, 6], [4]])
    for bad in ("theta", "theta=", "=1", "theta=half", "fare=2,5"):
        with pytest.raises(InputError, match="Cannot read"):
            parse_setting(bad)
