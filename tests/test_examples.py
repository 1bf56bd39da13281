import pytest

from tests.support.examples import APPS, assert_answers, running_examples


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    with running_examples(tmp_path_factory.mktemp("logs")) as urls:
        yield urls


def test_each_framework_has_an_example():
    assert APPS == ["django_app", "fastapi_app", "flask_app"]


@pytest.mark.parametrize("app", APPS)
def test_example_on_the_reference_pdp(app, examples):
    server_url, app_urls = examples
    assert_answers(server_url, app_urls[app])
