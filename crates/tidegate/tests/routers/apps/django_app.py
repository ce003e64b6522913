"""The routes in Django."""

from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import include, path, re_path

settings.configure(ROOT_URLCONF=__name__, ALLOWED_HOSTS=["localhost"])


def answer(request, value=""):
    """Answer with the route's name and its parameter."""
    return HttpResponse(f"route {request.resolver_match.url_name} {value}")


urlpatterns = [
    path("", answer, name="home"),
    re_path(r"^login/?$", answer, name="login"),
    path("api/search/<value>", answer, name="search"),
    path("users/<value>/posts", answer, name="posts"),
    path("orders/<int:value>", answer, name="order"),
    path("files/<path:value>", answer, name="files"),
    path("v2/", include([path("items/<value>", answer, name="item")])),
]
app = get_wsgi_application()
