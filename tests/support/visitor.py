"""A browser with no screen: it keeps cookies by host and path, follows redirects and fills in forms."""

import html
import re
from http.cookies import SimpleCookie

import httpx

NAVIGATION = {"Accept": "text/html,*/*;q=0.8", "Sec-Fetch-Mode": "navigate"}
FETCH = {"Accept": "*/*", "Sec-Fetch-Mode": "cors"}

_MAX_REDIRECTS = 20


class Visitor:
    """`cookies` maps a host, a path and a name to a value. Those that `drops` picks by name are not kept."""

    def __init__(self, transport, drops=lambda name: False):
        self._transport, self.drops = transport, drops
        self.cookies = {}
        self.history = []

    def send(self, method, url, headers=NAVIGATION, **content):
        """One request."""
        request = httpx.Request(method, url, headers={"Cookie": self.header_for(url)} | headers, **content)
        response = self._transport.handle_request(request)
        response.request = request
        response.read()
        for line in response.headers.get_list("Set-Cookie"):
            pair = line.partition(";")[0].strip()
            (cookie,) = SimpleCookie(line).values()
            assert len(pair) <= 4096, "a browser would drop this cookie"
            key = request.url.host, cookie["path"], cookie.key
            if cookie["max-age"] == "0" or self.drops(cookie.key):
                self.cookies.pop(key, None)
            else:
                self.cookies[key] = pair.partition("=")[2]
        self.history.append(response)
        return response

    def header_for(self, url):
        url = httpx.URL(url)
        return "; ".join(
            f"{name}={value}"
            for (host, path, name), value in list(self.cookies.items())
            if host == url.host and f"{url.path}/".startswith(path.rstrip("/") + "/")
        )

    def follow(self, response, until=None):
        """The last response, or the one that redirects to a URL that holds `until`."""
        for _ in range(_MAX_REDIRECTS):
            target = target_of(response)
            if target is None or (until and until in target):
                return response
            response = self.send("GET", response.url.join(target))
        raise AssertionError("a redirect loop")

    def open(self, url):
        return self.follow(self.send("GET", url))

    def submit(self, page, until=None, **typed):
        """Posts the page's first form."""
        action = re.search(r'<form[^>]* action="([^"]*)"', page.text)
        assert action, f"{page.url} answered {page.status_code} with no form: {page.text[:500]}"
        hidden = re.findall(r'<input[^>]*type="hidden"[^>]* name="([^"]*)" value="([^"]*)"', page.text)
        origin = {"Origin": f"{page.url.scheme}://{page.url.netloc.decode()}"}
        url = page.url.join(html.unescape(action[1]))
        return self.follow(self.send("POST", url, NAVIGATION | origin, data=dict(hidden) | typed), until)

    def sign_in(self, url, user, until=None):
        return self.submit(self.open(url), until, username=user, password=user)

    def named(self, part):
        """The cookies whose names hold `part`."""
        return {key: value for key, value in self.cookies.items() if part in key[2]}


def target_of(response):
    """Where a redirect or a page that refreshes at once leads, or None."""
    if response.has_redirect_location:
        return response.headers["Location"]
    refresh = re.search(r'<meta http-equiv="refresh" content="0;url=([^"]*)"', response.text)
    return refresh and html.unescape(refresh[1])


def link_on(page):
    return html.unescape(re.search(r'<a class="button[^>]* href="([^"]*)"', page.text)[1])
