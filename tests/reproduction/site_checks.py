"""Opening a built site in a real browser."""

import functools
import re
import shutil
import threading
from contextlib import contextmanager
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import pytest

LITTER = re.compile(r"━|█|\d+%\||\bit/s\b|\x1b\[|\b(Solving|Studying|Book) +\d+/\d+|Output\(\)|\w+Warning: ")
LOCAL_PATH = re.compile(r"(?<![\w.~/])/(tmp|home|root|Users|work|var/folders|private)/\w|site-packages/")

# What a page has, once MathJax has finished and the lazy images are in.
INSPECT = """async () => {
    await window.MathJax?.startup?.promise;
    const all = selector => [...document.querySelectorAll(selector)];
    await Promise.allSettled(all("img").map(image => { image.loading = "eager"; return image.decode(); }));
    await document.fonts.ready;
    const article = document.querySelector("article") ?? document.body;
    const prose = article.cloneNode(true);
    prose.querySelectorAll("pre, code, script, style, .math").forEach(node => node.remove());
    return {
        unrendered: all(".math").filter(m => !m.querySelector("mjx-container")).map(m => m.textContent),
        wrong: all("mjx-merror, mjx-assistive-mml mtext[mathcolor=red]").map(m => m.textContent),
        images: all("img").filter(image => !image.naturalWidth).map(image => image.getAttribute("src")),
        wrapped: all(".cell pre").filter(code => {
            const height = code.offsetHeight;
            code.style.whiteSpace = "pre";
            return code.offsetHeight < height;
        }).map(code => code.textContent.slice(0, 60)),
        links: all("a[href]").map(link => link.href),
        outputs: all(".cell_output").map(output => output.textContent).join("\\n"),
        text: article.textContent,
        prose: prose.textContent,
    };
}"""


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@contextmanager
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    executable = next(filter(None, map(shutil.which, names)), None)
    if executable is None:
        pytest.skip("needs Chromium or Chrome on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=["--disable-quic"])


@contextmanager
def served(folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(QuietHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def problems(html):
    """What is wrong with each page of the site in `html`. Requests to other hosts are noted, never sent."""
    pages = sorted(path.relative_to(html).as_posix() for path in html.rglob("*.html"))
    pages = [name for name in pages if not name.startswith("_")]
    assert "index.html" in pages, f"{html} is not a site"
    with browser() as chromium, served(html) as base:
        return {name: _page_problems(chromium, html, base, name) for name in pages}


def _page_problems(chromium, html, base, name):
    found = []

    def refuse(route):
        found.append(f"another host: {route.request.url}")
        route.abort()

    def note(message):
        if message.type == "error" and not message.location["url"].endswith("/favicon.ico"):
            found.append(f"console: {message.text} {message.location['url']}")

    page = chromium.new_page()
    page.route(lambda url: not url.startswith(base), refuse)
    page.on("console", note)
    page.on("pageerror", lambda error: found.append(f"script: {error}"))
    page.goto(base + name, timeout=120_000)
    seen = page.evaluate(INSPECT)
    page.close()

    found += [f"maths not rendered: {text}" for text in seen["unrendered"]]
    found += [f"maths not rendered: {text}" for text in re.findall(r"\$\$|\$?\\[a-z]{2,}\S*", seen["prose"])]
    found += [f"maths is wrong: {text}" for text in seen["wrong"]]
    found += [f"image not loaded: {source}" for source in seen["images"]]
    found += [f"code wraps: {text}" for text in seen["wrapped"]]
    found += [f"litter: {match[0]}" for match in LITTER.finditer(seen["outputs"])]
    found += [f"local path: {match[0]}" for match in LOCAL_PATH.finditer(seen["text"])]
    targets = {unquote(urlsplit(link).path[1:]) for link in seen["links"] if link.startswith(base)}
    return found + [f"dead link: {target}" for target in sorted(targets) if not (html / target).exists()]
