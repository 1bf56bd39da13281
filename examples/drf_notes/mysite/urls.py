from django.contrib import admin
from django.urls import include, path
from notes.views import NoteViewSet
from rest_framework.routers import DefaultRouter

router = DefaultRouter()
router.register("notes", NoteViewSet)

urlpatterns = [path("admin/", admin.site.urls), path("", include(router.urls))]
