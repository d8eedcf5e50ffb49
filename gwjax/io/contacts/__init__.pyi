from .matrix import Contacts as Contacts
from .read import read_contacts as read_contacts
