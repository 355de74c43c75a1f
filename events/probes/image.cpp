#include "events/probes/image.h"

#include "events/base/hash.h"

namespace retread {

Text density_name(Density density) {
  Text name;
  name << (density.ordering ? "ordering" : "syscalls");
  if (density.watch == Density::Watch::sparse) name << "+sparse";
  if (density.watch == Density::Watch::dense) name << "+dense";
  if (density.named_sites) name << "+named";
  if (density.version_3) name << "+version3";
  if (density.ticking == Ticking::checks_writes) name << "+ticks";
  if (density.ticking == Ticking::checks_all) name << "+reads";
  if (density.shortcuts) name << "+shortcuts";
  return name;
}

std::uint64_t image_checksum(ImageHeader header, const void* data, const void* code, const void* tables) {
  header.checksum = 0;
  std::uint64_t hash = hash_value(header, 0);
  hash = hash_bytes(data, header.data_size(), hash);
  hash = hash_bytes(code, header.code_size, hash);
  return hash_bytes(tables, header.tables_size, hash);
}

}  // namespace retread
