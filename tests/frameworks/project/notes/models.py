from django.db import models


class Note(models.Model):
    team = models.CharField(max_length=20)
