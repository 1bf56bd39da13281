from rest_framework import decorators, routers, viewsets


class Accounts(viewsets.ModelViewSet):
    @decorators.action(detail=True)
    def statement(self, request, pk):
        """Another view, which may well send a PDF."""


router = routers.DefaultRouter()
router.register("accounts", Accounts, basename="account")
urlpatterns = router.urls
