"""Jobs know their upload, and edits their axes, so that the runs of an experiment share them."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("upload", sa.String(32)))
    op.create_index("ix_jobs_upload", "jobs", ["upload"])
    op.add_column("edits", sa.Column("basis", sa.JSON))
    op.execute("UPDATE jobs SET upload = id")
    jobs = sa.table(
        "jobs", sa.column("id"), *(sa.column(n, sa.JSON) for n in ("settings", "result"))
    )
    edits = sa.table("edits", sa.column("job"), sa.column("basis", sa.JSON))
    db = op.get_bind()
    for job in db.execute(sa.select(jobs).where(jobs.c.id.in_(sa.select(edits.c.job)))).all():
        basis = {"input": [job.settings.get("input")], "result": job.result}
        db.execute(sa.update(edits).where(edits.c.job == job.id).values(basis=basis))
