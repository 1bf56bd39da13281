from django.db import models


class Note(models.Model):
    text = models.TextField()
    status = models.CharField(max_length=20, choices=[("draft", "Draft"), ("published", "Published")])
