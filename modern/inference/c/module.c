/* The kernels are plain C functions, called through ctypes. This only makes them importable. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_kernels"};

PyMODINIT_FUNC PyInit__kernels(void) { return PyModuleDef_Init(&definition); }
