"""Plug-ins that use only the public interface of coopreg_ros."""
