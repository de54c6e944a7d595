"""From what a user names to plain text: finding files, unpacking them, and telling what they are."""

from gnss_huber.readers.files.documents import Document, documents_in, read_document, read_text
from gnss_huber.readers.files.kinds import Kind, refusal
from gnss_huber.readers.files.paths import Spec, files_in, find_files

__all__ = [
    "Document",
    "Kind",
    "Spec",
    "documents_in",
    "files_in",
    "find_files",
    "read_document",
    "read_text",
    "refusal",
]
