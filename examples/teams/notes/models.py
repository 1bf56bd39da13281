from django.db import models


class Note(models.Model):
    owner = models.CharField(max_length=255, db_index=True)
    team = models.CharField(max_length=255, db_index=True)
    text = models.TextField()
