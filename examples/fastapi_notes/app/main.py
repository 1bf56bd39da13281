from fastapi import FastAPI

from pep_middleware.asgi import PolicyEnforcerMiddleware
from pep_middleware.fastapi import document_security

from .routers import notes

app = FastAPI()
app.include_router(notes.router)
app.add_middleware(PolicyEnforcerMiddleware, config="keycloak.json")
document_security(app, client_id="myapp-dev")
