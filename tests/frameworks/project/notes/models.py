from django.db import models


class Label(models.Model):
    name = models.CharField(max_length=20)


class Note(models.Model):
    team = models.CharField(max_length=20)
    labels = models.ManyToManyField(Label, blank=True)
