from django.db import models


class LooseText(models.CharField):
    """A text that the database compares in any letter case. MariaDB also ignores trailing spaces."""

    def db_type(self, connection):
        collation = {"postgresql": " COLLATE loose", "sqlite": " COLLATE NOCASE", "mysql": ""}
        return super().db_type(connection) + collation[connection.vendor]


class Project(models.Model):
    name = LooseText(max_length=20)
    owner = models.CharField(max_length=40, null=True)


class Note(models.Model):
    owner = models.CharField(max_length=40, null=True)
    team = models.CharField(max_length=20, null=True)
    state = LooseText(max_length=40, null=True)
    size = models.IntegerField(null=True)
    flag = models.BooleanField(null=True)
    due = models.DateField(null=True)
    price = models.DecimalField(max_digits=5, decimal_places=2, null=True)
    key = models.UUIDField(null=True)
    project = models.ForeignKey(Project, models.CASCADE, null=True)
    parent = models.ForeignKey("self", models.DO_NOTHING, null=True, db_constraint=False)


class Member(models.Model):
    note = models.ForeignKey(Note, models.CASCADE, related_name="members")
    subject = models.CharField(max_length=40)


class Memo(Note):
    topic = models.CharField(max_length=20)
