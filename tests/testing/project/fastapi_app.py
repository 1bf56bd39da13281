from fastapi import FastAPI

from pep_middleware.asgi import PolicyEnforcerMiddleware

app = FastAPI()
app.add_middleware(PolicyEnforcerMiddleware, config="keycloak.json")


@app.api_route("/{name}", methods=["GET", "POST"])
async def page(name: str):
    return name
