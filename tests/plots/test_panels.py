import numpy as np
from matplotlib.figure import Figure

import yourcast as yc


def test_four_areas_make_a_square():
    fit = yc.RandomWalk().fit(yc.simulate(4, causes=1, sexes="male"))
    figure = fit.plot("areas", draws=10, figure=Figure())
    assert figure.axes[0].get_gridspec().get_geometry() == (2, 2)


def test_a_priors_profiles_are_of_the_last_year_where_its_trends_have_spread():
    prior = yc.GirosiKing().prior(yc.denmark(age_width=10), to=2030, sex="male")
    over_age, over_time = prior.plot(figure=Figure()).axes
    assert (over_age.get_title(), over_time.get_title()) == ("In 2030", "At age 50")
    profiles, trends = ([line.get_ydata() for line in p.lines] for p in (over_age, over_time))
    np.testing.assert_allclose(np.array(profiles)[:, 5], np.array(trends)[:, -1])


def test_a_standardised_rate_says_so_when_the_data_leave_out_the_young():
    adults = yc.denmark(age_width=10).select(ages=(40, None))
    figure = yc.RandomWalk().fit(adults).plot("areas", draws=0, figure=Figure())
    assert " ".join(figure.get_supylabel().split()).endswith("ages 40 and over")
