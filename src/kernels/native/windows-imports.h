// Node-API on Windows. A DLL's imports name the file that they come from, which would tie the addon
// to a program called node.exe. So the addon fills in its own import table, from whichever program
// loaded it. A function that is missing from this list is an error when the addon is linked.
#pragma once

#define WIN32_LEAN_AND_MEAN
#define NOMINMAX
#include <windows.h>

#define IMPORT(name) FARPROC __imp_##name = GetProcAddress(GetModuleHandleW(nullptr), #name);

extern "C" {
IMPORT(napi_add_env_cleanup_hook)
IMPORT(napi_create_array)
IMPORT(napi_create_double)
IMPORT(napi_create_function)
IMPORT(napi_create_object)
IMPORT(napi_create_string_utf8)
IMPORT(napi_get_array_length)
IMPORT(napi_get_cb_info)
IMPORT(napi_get_typedarray_info)
IMPORT(napi_get_value_double)
IMPORT(napi_set_element)
IMPORT(napi_set_named_property)
IMPORT(napi_throw_error)
IMPORT(napi_throw_range_error)
}

#undef IMPORT
