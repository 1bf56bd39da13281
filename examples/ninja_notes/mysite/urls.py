from django.urls import path
from ninja import NinjaAPI

api = NinjaAPI()
api.add_router("/notes/", "notes.api.router")

urlpatterns = [path("", api.urls)]
