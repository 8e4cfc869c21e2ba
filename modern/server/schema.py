"""The tables. Every change here needs a migration, and a test holds the two together.

Times are seconds since 1970, which both databases compare alike.
"""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Integer,
    MetaData,
    String,
    Table,
    Text,
    UniqueConstraint,
)

metadata = MetaData()

users = Table(
    "users",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("name", String(64), nullable=False),
    Column("password", Text),  # an Argon2 hash; NULL for the one user of a server without log-in
    Column("disabled", Boolean, nullable=False),
    Column("created", Double, nullable=False),
    UniqueConstraint("name", name="uq_users_name"),
)

# Browser sessions and API tokens. Only a digest of the secret is kept.
credentials = Table(
    "credentials",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("owner", ForeignKey("users.id", ondelete="CASCADE"), nullable=False, index=True),
    Column("kind", String(16), nullable=False),
    Column("digest", String(64), nullable=False),
    Column("label", Text, nullable=False),
    Column("created", Double, nullable=False),
    Column("expires", Double),
    UniqueConstraint("digest", name="uq_credentials_digest"),
)

# Log-ins that failed, or have not been decided yet.
guesses = Table(
    "guesses",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("name", String(64), nullable=False, index=True),
    Column("address", String(64), nullable=False, index=True),
    Column("created", Double, nullable=False),
)

# uploading -> queued <-> running -> done, failed or cancelled; any of them -> deleted.
# A job's folder is made after its row and removed before it, so no file is ever without an owner.
jobs = Table(
    "jobs",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("owner", ForeignKey("users.id"), nullable=False, index=True),
    Column("retry_key", String(100)),
    Column("state", String(16), nullable=False, index=True),
    Column("task", String(16), nullable=False),
    Column("title", Text, nullable=False),
    Column("settings", JSON, nullable=False),
    Column("result", JSON(none_as_null=True)),
    Column("error", Text),
    Column("progress", Double, nullable=False),
    Column("input_bytes", BigInteger, nullable=False),
    Column("output_bytes", BigInteger, nullable=False),
    Column("attempt", Integer, nullable=False),  # only its latest attempt may change a job
    Column("losses", Integer, nullable=False),  # attempts that ended without a word
    Column("lease", Double, nullable=False),  # until when somebody is known to be working on it
    Column("created", Double, nullable=False),
    Column("queued", Double),
    Column("started", Double),
    Column("finished", Double),
    Column("parent", String(32), index=True),  # of a fit, which is seen only through that job
    Column("upload", String(32), index=True),  # the first job with these files, which may be gone
    UniqueConstraint("owner", "retry_key", name="uq_jobs_retry_key"),
)

# The peak list, referencing and overlays of an experiment, once its owner has changed them. All its
# runs share them. The row hangs on one of those jobs, and passes to another when that is deleted.
edits = Table(
    "edits",
    metadata,
    Column("job", ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    Column("revision", Integer, nullable=False),  # a change must name the one that it builds on
    Column("text", Text, nullable=False),  # `models.Edits` as JSON, which carries a version
    Column("bytes", Integer, nullable=False),
    Column("basis", JSON),  # the `input`, the `result` on whose axes they lie, the rows `picked`
)
