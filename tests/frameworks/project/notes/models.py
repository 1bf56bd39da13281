from django.contrib.auth.base_user import AbstractBaseUser
from django.db import models


class Label(models.Model):
    name = models.CharField(max_length=20)


class Note(models.Model):
    team = models.CharField(max_length=20)
    owner = models.CharField(max_length=40, null=True)
    labels = models.ManyToManyField(Label, blank=True)


class Account(AbstractBaseUser):
    USERNAME_FIELD = "username"
    username = models.CharField(max_length=150, unique=True)
    email = models.EmailField(unique=True)
