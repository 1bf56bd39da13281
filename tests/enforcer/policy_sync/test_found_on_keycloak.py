"""Where real Keycloak's answers have another form than the reference PDP's had."""


def test_a_policy_lists_no_resources_or_scopes_if_it_has_none(server, warnings):
    def drop_empty_lists(policies):
        return [{key: value for key, value in each.items() if value != []} for each in policies]

    server.edit_admin_answers("/policy", drop_empty_lists)
    site = server.site()
    assert [site.ask("carol"), site.ask("dave")] == [(200, "local"), (403, "local")]
    assert warnings() == []
